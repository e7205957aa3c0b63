"""An analysis whose learners are fitted, and which can be evaluated at any scenario."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.arguments import child_seed
from ifsens.common.averaging import Averager
from ifsens.common.parallel import one_thread
from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design import Design, Groups, read_groups
from ifsens.errors import DataError, InputError, once_each
from ifsens.inference.combining import combine_repeats, join_targets, pool_imputations
from ifsens.inference.conventions import Conventions
from ifsens.inference.estimates import Estimates, estimate_split
from ifsens.inference.question import Question
from ifsens.inference.targets import OTHER_ARM, Target, Views, targets_of
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.nuisances.fitting import learn, split
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances
from ifsens.projection.base import Projector
from ifsens.projection.check import check_constraints
from ifsens.projection.variates import Submodel
from ifsens.sensitivity.base import Score, SensitivityModel
from ifsens.sensitivity.estimands import ESTIMANDS, Estimand

_SCAN_CELLS = 4_000_000
_PROJECTION_STREAM = 7  # of random numbers


@dataclass(frozen=True, eq=False)
class Analysis:
    """With imputed data it is the first copy's analysis, and its estimates are those of all."""

    design: Design
    question: Question
    plan: LearnerPlan
    splits: tuple[Nuisances, ...]  # one per repeat
    other_copies: tuple[Analysis, ...] = ()
    chosen: Target | None = None  # if it is narrowed to one of its targets

    @classmethod
    def fitted(cls, designs: Sequence[Design], question: Question, plan: LearnerPlan) -> Analysis:
        """Fit the learners that the question needs, to the data or to each imputed copy."""
        first, *others = (cls(each, question, plan, tuple(split(each, plan))) for each in designs)
        return replace(first, other_copies=tuple(others)).ask(question)

    @property
    def units(self) -> Units:
        return self.design.units

    @property
    def estimand(self) -> Estimand:
        return ESTIMANDS[self.question.estimand]

    @property
    def copies(self) -> tuple[Analysis, ...]:
        return self, *self.other_copies

    @property
    def targets(self) -> tuple[Target, ...]:
        return (self.chosen,) if self.chosen else targets_of(self.design, self.question)

    @property
    def parts(self) -> list[Analysis]:
        """The analysis of each target on its own."""
        return [self.only(target) for target in self.targets]

    @property
    def target_labels(self) -> pd.DataFrame:
        """A row per target, with a column for each of group, contrast and horizon that applies."""
        return pd.DataFrame([each.labels(self.design, self.question) for each in self.targets])

    @property
    def labels(self) -> pd.DataFrame:
        """A row per row of the estimates: each target under every scenario."""
        targets, scenarios = self.target_labels, self.question.model.scenarios
        return targets.merge(scenarios, how="cross") if len(targets.columns) else scenarios

    @property
    def view(self) -> tuple[Design, Nuisances]:
        """The first target's design and nuisances, in the first repeat, as the model sees them."""
        target = self.targets[0]
        return self.views[0].at(target.arm, target.horizon)

    @property
    def view_within(self) -> tuple[Design, Nuisances]:
        """As `view`, but rows outside its group, or trimmed, are in neither arm and weigh nothing.

        It is for judging how large a scenario the target's rows can support, and not for scores.
        """
        design, nuisances = self.view
        if (rows := self.rows_of(self.targets[0])) is None:
            return design, nuisances
        t = np.where(rows, design.t, OTHER_ARM) if design.n_arms else design.t
        return replace(design, t=t, weights=self.units.weights * rows), nuisances

    @cached_property
    def conventions(self) -> Conventions:
        return self.question.conventions

    @cached_property
    def views(self) -> list[Views]:
        return [Views(self.design, nuisances) for nuisances in self.splits]

    @cached_property
    def submodel(self) -> Submodel:
        return Submodel(self.design.covariates, self.question.constraints.items, self.units)

    @cached_property
    def checks(self) -> pd.DataFrame:
        with one_thread():
            return check_constraints(self.submodel)

    @cached_property
    def _projectors(self) -> dict[int, Projector]:
        return {}  # by repeat, each prepared when it is first needed

    def rows_of(self, target: Target) -> Array | None:
        """The mask of the rows that a target is about, or None for all."""
        rows, groups = self.splits[0].kept, self.question.groups
        if groups is None or target.group is None:
            return rows
        in_group = groups.codes == target.group
        return in_group if rows is None else in_group & rows

    def only(self, target: Target) -> Analysis:
        """The analysis of one target, which shares this one's caches."""
        others = tuple(copy.only(target) for copy in self.other_copies)
        return self._sharing_caches(replace(self, other_copies=others, chosen=target))

    def first_copy(self) -> Analysis:
        return self._sharing_caches(replace(self, other_copies=()))

    def as_two_arms(self) -> Analysis:
        """The first target, in the first copy, as a plain study of its own rows."""
        target, rows = self.targets[0], self.rows_of(self.targets[0])
        pairs = [views.at(target.arm, target.horizon) for views in self.views]
        design = pairs[0][0]
        splits = tuple(nuisances for _, nuisances in pairs)
        if rows is not None:
            design = replace(design, weights=self.units.weights * rows)
            splits = tuple(replace(each, kept=None, balances=()) for each in splits)
        return Analysis(design, replace(self.question, horizons=(), groups=None), self.plan, splits)

    def each_copy(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        """The same change made to the analysis of every imputed copy."""
        with once_each():
            first, *others = (change(replace(copy, other_copies=())) for copy in self.copies)
        return replace(first, other_copies=tuple(others))

    def estimate(
        self, project: bool, model: SensitivityModel | None = None, estimand: str | None = None
    ) -> Estimates:
        model = self.question.model if model is None else model
        return self._estimate([project], model, estimand or self.question.estimand)[0]

    def estimate_both(self) -> tuple[Estimates, Estimates | None]:
        """The nonparametric estimates, and the projected ones if there are constraints."""
        question = self.question
        ways = [False, True] if question.constraints.items else [False]
        plain, *projected = self._estimate(ways, question.model, question.estimand)
        return plain, projected[0] if projected else None

    def scan(self, project: bool, model: SensitivityModel, alpha: float) -> tuple[Array, Array]:
        """One target's values and limits at many scenarios, a few at a time to bound the memory."""
        step = max(1, _SCAN_CELLS // self.design.n)
        values, limits = [], []
        for start in range(0, len(model), step):
            part = self.estimate(project, model.take(slice(start, start + step)))
            values.append(part.value)
            limits.append(part.limits(alpha))
        return np.vstack(values), np.vstack(limits)

    def point(self, model: SensitivityModel, estimand: str | None = None) -> dict[str, Array]:
        return self.estimate(False, model, estimand).parameters

    def ask(self, question: Question) -> Analysis:
        """Another question; only a nuisance that no earlier one needed is fitted."""
        question = self._checked(question)
        needs = question.model.needs(question.estimand)

        def asked(copy: Analysis) -> Analysis:
            own = replace(question, groups=copy.question.groups)  # imputed values may regroup rows
            return replace(
                copy, question=own, splits=learn(copy.design, copy.splits, needs, self.plan)
            )

        return self.each_copy(asked)

    def by(self, expression: str, env: Mapping[str, Any]) -> Analysis:
        """The same question within each group that an expression of the covariates makes."""
        with once_each():
            found = [read_groups(expression, copy.design, env) for copy in self.copies]
        if len({groups.labels for groups in found}) > 1:
            raise DataError(
                f"{expression!r} makes other groups in some imputed copies. Use fixed breaks, and "
                "merge rare levels."
            )
        question = self._checked(replace(self.question, groups=found[0]))

        def grouped(copy: Analysis, groups: Groups, *others: Analysis) -> Analysis:
            own = replace(question, groups=groups)
            return copy._sharing_caches(replace(copy, question=own, other_copies=others))

        return grouped(self, found[0], *map(grouped, self.other_copies, found[1:]))

    def refit_without(self, covariates: Collection[str]) -> Analysis:
        """The same question, folds and weights, with every nuisance learned from the rest.

        Trimming chose rows by all the covariates, so the rest are not related in those rows as
        they are in all. Then only the rows kept are learned from.
        """
        groups = self.question.groups
        if groups is not None and (both := [n for n in groups.sources if n in covariates]):
            raise InputError(
                f"{both[0]!r} makes the groups, so it cannot be left out as a benchmark within "
                "them. Choose another covariate, or benchmark the results from before by()."
            )

        def reduced(copy: Analysis) -> Analysis:
            blank = tuple(nuisances.emptied() for nuisances in copy.splits)
            design = copy.design.without(covariates)
            if (kept := copy.splits[0].kept) is not None:
                design = replace(design, weights=design.units.weights * kept)
            return replace(copy, design=design, splits=blank)

        return self.each_copy(reduced).ask(self.question)

    def _checked(self, question: Question) -> Question:
        return question.checked([copy.design for copy in self.copies], self.plan.trim > 0)

    def _sharing_caches(self, other: Analysis) -> Analysis:
        """Lend what does not depend on the targets to an analysis that differs only in those."""
        for name in ("conventions", "views", "submodel", "_projectors"):
            other.__dict__[name] = getattr(self, name)
        if "checks" in self.__dict__:
            other.__dict__["checks"] = self.checks
        return other

    def _estimate(
        self, ways: list[bool], model: SensitivityModel, estimand: str
    ) -> list[Estimates]:
        """With or without the projection: over repeats, then over targets, then over copies."""
        with one_thread():
            by_copy = []
            for copy in self.copies:
                by_target = copy._estimate_targets(self.targets, ways, model, estimand)
                by_copy.append([join_targets(each) for each in zip(*by_target, strict=True)])
        return [pool_imputations(each) for each in zip(*by_copy, strict=True)]

    def _estimate_targets(
        self, targets: Sequence[Target], ways: list[bool], model: SensitivityModel, estimand: str
    ) -> list[list[Estimates]]:
        """For each target, each way. Groups share their scores, and average them apart."""
        restricted_mean = self.question.estimand == "rmst"
        sharing: dict[Target, list[Target]] = {}
        for target in targets:
            sharing.setdefault(replace(target, group=None), []).append(target)
        by_repeat: dict[Target, list[list[Estimates]]] = {target: [] for target in targets}
        for (whole, groups), repeat in product(sharing.items(), range(len(self.splits))):
            scores = self.views[repeat].scores(model, estimand, whole, restricted_mean)
            for target in groups:
                found = [self._average(scores, target, repeat, w, model, estimand) for w in ways]
                by_repeat[target].append(found)
        return [
            [combine_repeats(each) for each in zip(*by_repeat[target], strict=True)]
            for target in targets
        ]

    def _average(
        self,
        scores: dict[str, Score],
        target: Target,
        repeat: int,
        project: bool,
        model: SensitivityModel,
        estimand: str,
    ) -> Estimates:
        rules = self.conventions
        folds = self.splits[repeat].folds if rules.median_over_folds else None
        averager = Averager.of(self.units, folds, self.rows_of(target))
        projector = self._projector(repeat) if project else None
        return estimate_split(
            model, estimand, scores, averager, projector, rules.project_each_score
        )

    def _projector(self, repeat: int) -> Projector:
        if repeat not in self._projectors:
            nuisances = self.splits[repeat]
            seed = child_seed(nuisances.seed, _PROJECTION_STREAM)
            folds = nuisances.folds
            if (
                self.design.split_rows is not None
            ):  # the projection regresses whole clusters' totals
                folds = assign_folds(self.units, min(folds.max() + 1, self.units.count), seed)
            prepare = self.conventions.projection.prepare
            self._projectors[repeat] = prepare(self.submodel, folds, seed)
        return self._projectors[repeat]
