"""An analysis whose learners are fitted, and which can be evaluated at any scenario."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ifsens._arguments import child_seed
from ifsens._parallel import one_thread
from ifsens._typing import Array
from ifsens._units import Units
from ifsens.design import Design
from ifsens.errors import InputError, InputTypeError
from ifsens.independence import Constraints, resolve
from ifsens.inference.averaging import Averager
from ifsens.inference.conventions import Conventions, conventions_for
from ifsens.inference.estimates import Estimates, combine_repeats, estimate_split
from ifsens.nuisances.fitting import Nuisances, learn
from ifsens.nuisances.plan import LearnerPlan
from ifsens.projection.base import Projector
from ifsens.projection.check import check_constraints
from ifsens.projection.variates import Submodel
from ifsens.sensitivity import ExponentialTilt
from ifsens.sensitivity.base import SensitivityModel
from ifsens.sensitivity.estimands import OF_ARMS, check_estimand
from ifsens.sensitivity.omitted import ShortEstimate

MAX_INFLUENCE_CELLS = 100_000_000  # rows times scenarios of one fit
_SCAN_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Question:
    """What is asked of the data; all of it can change without refitting a learner."""

    model: SensitivityModel
    estimand: str
    constraints: Constraints
    preset: str | None
    projection: Any  # as the user gave it, or None

    @property
    def conventions(self) -> Conventions:
        return conventions_for(self.preset, self.model, self.projection)

    def checked(self, design: Design) -> Question:
        """This question, fitted to the design, or an error if it does not suit it."""
        check_estimand(self.estimand, self.model, design)
        if design.n * len(self.model) > MAX_INFLUENCE_CELLS:
            raise InputError(
                f"{len(self.model):,} scenarios on {design.n:,} rows pass the limit of "
                f"{MAX_INFLUENCE_CELLS:,} influence values. Ask for fewer, and use reanalyze()."
            )
        submodel = Submodel(design.covariates, self.constraints.items, design.units)
        self.conventions.projection.check_size(submodel)
        return replace(
            self, model=self.model.bind(design, self.estimand, self.conventions.model_defaults)
        )


def read_model(gamma: Any, sensitivity: Any, estimand: str) -> SensitivityModel:
    if sensitivity is None:
        unasked = gamma is None and estimand not in OF_ARMS
        return ShortEstimate() if unasked else ExponentialTilt(gamma)
    if gamma is not None:
        raise InputError("Give gamma or sensitivity, not both: gamma is short for ExponentialTilt.")
    if not isinstance(sensitivity, SensitivityModel):
        raise InputTypeError(
            "sensitivity must be ExponentialTilt(...), OmittedVariable(...) or "
            f"MarginalSensitivity(...); got {sensitivity!r}."
        )
    return sensitivity


def read_constraints(independence: Any, design: Design) -> Constraints:
    return resolve(
        independence,
        list(design.covariates),
        treatment=design.treatment.sources,
        outcome=design.outcome.sources,
        columns=design.data_columns,
    )


@dataclass(frozen=True, eq=False)
class Analysis:
    design: Design
    question: Question
    plan: LearnerPlan
    splits: tuple[Nuisances, ...]  # one per repeat

    @property
    def units(self) -> Units:
        return self.design.units

    @cached_property
    def conventions(self) -> Conventions:
        return self.question.conventions

    @cached_property
    def submodel(self) -> Submodel:
        return Submodel(self.design.covariates, self.question.constraints.items, self.units)

    @cached_property
    def checks(self) -> pd.DataFrame:
        with one_thread():
            return check_constraints(self.submodel)

    @cached_property
    def _projectors(self) -> list[Projector]:
        prepare = self.conventions.projection.prepare
        return [prepare(self.submodel, s.folds, child_seed(s.seed, 7)) for s in self.splits]

    def estimate(
        self, project: bool, model: SensitivityModel | None = None, estimand: str | None = None
    ) -> Estimates:
        model = self.question.model if model is None else model
        return self._estimate_each([project], model, estimand or self.question.estimand)[0]

    def estimate_both(self) -> tuple[Estimates, Estimates | None]:
        """The nonparametric estimates, and the projected ones if there are constraints."""
        question = self.question
        ways = [False, True] if question.constraints.items else [False]
        plain, *projected = self._estimate_each(ways, question.model, question.estimand)
        return plain, projected[0] if projected else None

    def _estimate_each(
        self, ways: list[bool], model: SensitivityModel, estimand: str
    ) -> list[Estimates]:
        """With or without the projection, from scores that are computed once."""
        rules, units, each = self.conventions, self.units, self.conventions.project_each_score
        found: list[list[Estimates]] = [[] for _ in ways]
        with one_thread():
            for repeat, nuisances in enumerate(self.splits):
                scores = model.scores(self.design, nuisances, estimand)
                averager = Averager.of(units, nuisances.folds if rules.median_over_folds else None)
                for project, splits in zip(ways, found, strict=True):
                    projector = self._projectors[repeat] if project else None
                    splits.append(
                        estimate_split(model, estimand, scores, averager, units, projector, each)
                    )
        return [combine_repeats(splits) for splits in found]

    def scan(self, project: bool, model: SensitivityModel, alpha: float) -> tuple[Array, Array]:
        """Values and confidence limits at many scenarios, a few at a time to bound the memory."""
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
        question = question.checked(self.design)
        needs = question.model.needs(question.estimand)
        splits = learn(self.design, self.splits, needs, self.plan)
        return Analysis(self.design, question, self.plan, splits)

    def refit_without(self, covariates: Collection[str]) -> Analysis:
        """The same question, folds and weights, with every nuisance learned from the rest."""
        blank = tuple(nuisances.emptied() for nuisances in self.splits)
        reduced = self.design.without(covariates)
        return Analysis(reduced, self.question, self.plan, blank).ask(self.question)
