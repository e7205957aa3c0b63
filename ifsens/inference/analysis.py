"""An analysis whose learners are fitted. It loops over copies and targets, and pools."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.parallel import one_thread
from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.formula.namespace import caller_namespace
from ifsens.design.groups import read_groups
from ifsens.design.model import Design
from ifsens.errors import DataError, InputError, once_each
from ifsens.independence.constraints import Constraints
from ifsens.inference.combining import join_targets, pool_imputations
from ifsens.inference.estimates import Estimates
from ifsens.inference.fitted_copy import FittedCopy
from ifsens.inference.options import kind_of_population, outcomes_of, refuse_conflicts
from ifsens.inference.question import Question, read_constraints
from ifsens.inference.targets import Target
from ifsens.nuisances.fitting import split
from ifsens.nuisances.plan import LearnerPlan
from ifsens.outcomes.base import Horizons, Outcome, View
from ifsens.populations.base import Population
from ifsens.projection.check import check_constraints
from ifsens.sensitivity.base import Path, SensitivityModel
from ifsens.sensitivity.estimands import ESTIMANDS, Estimand

_SCAN_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Analysis:
    question: Question
    plan: LearnerPlan
    copies: tuple[FittedCopy, ...]  # one, unless the data were imputed

    @classmethod
    def fitted(cls, designs: Sequence[Design], question: Question, plan: LearnerPlan) -> Analysis:
        """Fit the learners that the question needs, to the data or to each imputed copy."""
        plan.check_size(len(designs), designs[0])
        outcomes = outcomes_of(designs)
        repeats = [split(each.design, each.fold_strata, plan) for each in outcomes]
        question = _checked(question, plan, outcomes)
        needs, kind = question.model.needs(question.estimand), kind_of_population(question, plan)
        fit = partial(FittedCopy.fit, needs=needs, plan=plan, population=kind)
        with once_each():
            copies = tuple(map(fit, (each.design for each in outcomes), repeats))
        return cls(question, plan, copies)

    @property
    def estimand(self) -> Estimand:
        return ESTIMANDS[self.question.estimand]

    @property
    def units(self) -> Units:
        """Those of the sample, which all copies share."""
        return self.copies[0].design.units

    @property
    def first_fit(self) -> View:
        """The first repeat of the first copy. For what differs among copies, see `by_copy`."""
        return self.copies[0].views[0].whole

    @cached_property
    def by_copy(self) -> list[Analysis]:
        """The same analysis of each copy alone."""
        question = self.question
        return [
            Analysis(replace(question, groups=question.groups[i : i + 1]), self.plan, (copy,))
            for i, copy in enumerate(self.copies)
        ]

    @property
    def first_fit_by_group(self) -> list[View]:
        """`first_fit` in each subgroup, or else as it is."""
        return [self.first_fit.within(population) for population in self.populations[0]]

    @cached_property
    def populations(self) -> list[list[Population]]:
        """For each copy, that of each subgroup or else its own. Imputed values may regroup rows."""
        found = [[copy.population] for copy in self.copies]
        for position, groups in enumerate(self.question.groups):
            whole, names = self.copies[position].population, enumerate(groups.labels)
            found[position] = [whole.within(groups.codes == code, name) for code, name in names]
        return found

    @property
    def parts(self) -> list[TargetAnalysis]:
        """The analysis of each target on its own."""
        arms = range(1, max(self.first_fit.design.n_arms, 2))
        cells = product(zip(*self.populations, strict=True), arms, self.question.horizons or [None])
        targets = ([Target(each, arm, time) for each in by_copy] for by_copy, arm, time in cells)
        return [TargetAnalysis(self.question, self.plan, self.copies, each) for each in targets]

    @property
    def target_labels(self) -> pd.DataFrame:
        """A row per target, with a column for each of group, contrast and horizon that applies."""
        return pd.DataFrame([part.labels for part in self.parts])

    @property
    def labels(self) -> pd.DataFrame:
        """A row per row of the estimates: each target under every scenario."""
        return self.question.label_scenarios(self.target_labels)

    @cached_property
    def constraint_tests(self) -> pd.DataFrame:
        with one_thread():
            constraints = self.question.constraints
            return check_constraints(*(copy.submodel(constraints) for copy in self.copies))

    def estimate(self, project: bool) -> Estimates:
        return _pooled(self.parts, [project], self.question.model, self.question.estimand)[0]

    def estimate_both(self) -> tuple[Estimates, Estimates | None]:
        """The nonparametric estimates, and the projected ones if there are constraints."""
        question = self.question
        ways = [False, True] if question.constraints.items else [False]
        nonparametric, *projected = _pooled(self.parts, ways, question.model, question.estimand)
        return nonparametric, projected[0] if projected else None

    # Other analyses of the same data

    def read_constraints(self, independence: Any) -> Constraints:
        return read_constraints(independence, self.first_fit.design)

    def read_horizons(self, horizon: Any) -> Horizons:
        return self.first_fit.outcome.read_horizons(horizon)

    def ask(self, question: Question) -> Analysis:
        """Another question; only a nuisance that no earlier one needed is fitted."""
        question = _checked(question, self.plan, [copy.outcome for copy in self.copies])
        needs = question.model.needs(question.estimand)
        kind = kind_of_population(question, self.plan)
        groups = (each.codes for each in question.groups)
        with once_each():
            pairs = zip_longest(self.copies, groups)
            copies = tuple(copy.fit_more(needs, self.plan, kind, codes) for copy, codes in pairs)
        return Analysis(question, self.plan, copies)

    def by(self, expression: str) -> Analysis:
        """The same question within each group that an expression of the covariates makes."""
        env = caller_namespace(2)  # past `Results.by`
        with once_each():
            groups = tuple(read_groups(expression, copy.design, env) for copy in self.copies)
        if len({each.labels for each in groups}) > 1:
            raise DataError(
                f"{expression!r} does not give the same groups in every imputed copy. Give cut() "
                "fixed breaks, and merge rare levels."
            )
        return self.ask(replace(self.question, groups=groups))

    def refit_without(self, covariates: Collection[str]) -> Analysis:
        """The same question, folds and weights, with every nuisance learned from the rest."""
        sources = [name for groups in self.question.groups for name in groups.sources]
        if both := [name for name in sources if name in covariates]:
            raise InputError(
                f"{both[0]!r} defines the subgroups, so it cannot be a benchmark within them. "
                "Choose another covariate, or call benchmark() on the results without by()."
            )
        needs = self.question.model.needs(self.question.estimand)
        with once_each():
            copies = tuple(copy.without(covariates, needs, self.plan) for copy in self.copies)
        question = replace(self.question, population=copies[0].population.name)
        return Analysis(question, self.plan, copies)


@dataclass(frozen=True, eq=False)
class TargetAnalysis:
    """One target of an analysis, which can be estimated at any scenario."""

    question: Question
    plan: LearnerPlan
    copies: Sequence[FittedCopy]
    targets: Sequence[Target]  # as it is in each copy

    @property
    def labels(self) -> dict[str, str | float]:
        return self.targets[0].labels(self.copies[0].design)

    @property
    def by_copy(self) -> list[TargetAnalysis]:
        """The same in each copy alone."""
        pairs = zip(self.copies, self.targets, strict=True)
        return [replace(self, copies=[copy], targets=[target]) for copy, target in pairs]

    @property
    def views(self) -> list[View]:
        """The target as a study of two arms, in each repeat of the first copy."""
        return [views.of(self.targets[0]) for views in self.copies[0].views]

    @property
    def view(self) -> View:
        """In the first repeat of the first copy. For what differs among copies, see `by_copy`."""
        return self.copies[0].views[0].of(self.targets[0])

    def paths(self) -> dict[str, Path]:
        """Where the model looks for tipping points: as far as every copy can support."""
        found: dict[str, list[Path]] = {}
        for copy in self.by_copy:
            for direction, path in self.question.model.paths(copy.view).items():
                found.setdefault(direction, []).append(path)
        return {name: min(each, key=lambda path: path.grids[0][-1]) for name, each in found.items()}

    def estimate(
        self, project: bool, model: SensitivityModel | None = None, estimand: str | None = None
    ) -> Estimates:
        model = self.question.model if model is None else model
        return _pooled([self], [project], model, estimand or self.question.estimand)[0]

    def scan(self, project: bool, model: SensitivityModel, alpha: float) -> tuple[Array, Array]:
        """The values and limits at many scenarios, a few at a time to bound the memory."""
        step = max(1, _SCAN_CELLS // self.copies[0].design.n)
        values, limits = [], []
        for start in range(0, len(model), step):
            estimates = self.estimate(project, model.take(slice(start, start + step)))
            values.append(estimates.value)
            limits.append(estimates.limits(alpha))
        return np.vstack(values), np.vstack(limits)


def _pooled(
    parts: Sequence[TargetAnalysis], ways: list[bool], model: SensitivityModel, estimand: str
) -> list[Estimates]:
    """With or without the projection: the targets are joined, and then the copies are pooled."""
    by_copy = []
    with one_thread():
        for copy, *targets in zip(parts[0].copies, *(part.targets for part in parts), strict=True):
            by_target = copy.estimate(parts[0].question, targets, ways, model, estimand)
            by_copy.append([join_targets(each) for each in zip(*by_target, strict=True)])
    return [pool_imputations(each) for each in zip(*by_copy, strict=True)]


def _checked(question: Question, plan: LearnerPlan, outcomes: Sequence[Outcome]) -> Question:
    refuse_conflicts(question, plan, outcomes)
    return question.bound_to(outcomes)
