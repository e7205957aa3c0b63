"""What is asked of the data, and whether they can answer it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ifsens.common.wording import Wording
from ifsens.design.groups import Groups
from ifsens.design.limits import refuse_above
from ifsens.design.model import Design
from ifsens.errors import InputError, InputTypeError, suggest
from ifsens.independence.constraints import Constraints, resolve
from ifsens.inference.conventions import Conventions, conventions_for
from ifsens.outcomes.base import Outcome
from ifsens.projection.variates import Submodel
from ifsens.sensitivity import ExponentialTilt
from ifsens.sensitivity.base import SensitivityModel
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS, check_estimand, read_estimand
from ifsens.sensitivity.omitted import ShortEstimate


@dataclass(frozen=True, eq=False)
class Question:
    """All of it can change without refitting a learner."""

    model: SensitivityModel
    estimand: str
    constraints: Constraints
    preset: str | None
    projection: Any  # as the user gave it, or None
    horizons: tuple[float, ...] = ()
    groups: tuple[Groups, ...] = ()  # as they are in each imputed copy
    population: str = "all"  # its name, or "ato" if that estimand asked for the overlap population
    wording: Wording = field(default=Wording(), compare=False)  # a report's; it is not stored

    @cached_property
    def conventions(self) -> Conventions:
        return conventions_for(self.preset, self.model, self.projection)

    @property
    def over_time(self) -> int:
        """As for its `Estimand`. It also holds for the arms' means that go with that."""
        return ESTIMANDS[self.estimand].over_time

    def label_scenarios(self, targets: pd.DataFrame) -> pd.DataFrame:
        """Each row of the targets' labels beside every scenario."""
        scenarios = self.model.scenarios
        return targets.merge(scenarios, how="cross") if len(targets.columns) else scenarios

    def bound_to(self, outcomes: Sequence[Outcome]) -> Question:
        """This question, settled for the outcome of each copy, or else an error."""
        for outcome in outcomes:
            check_estimand(self.estimand, outcome)
            outcome.check_horizons(self.horizons)
        design = outcomes[0].design
        n_groups = len(self.groups[0].labels) if self.groups else 1
        count = len(self.model) * n_groups * max(design.n_arms - 1, 1) * max(len(self.horizons), 1)
        refuse_above(
            "MAX_INFLUENCE_CELLS",
            design.n * count * len(outcomes),
            "influence values (rows x scenarios x targets x copies)",
            "Ask for fewer scenarios at a time; reanalyze() gives others without refitting.",
        )
        submodel = Submodel(design.covariates, self.constraints.items, design.units)
        self.conventions.projection.check_size(submodel)
        model = self.model.bind(outcomes, self.estimand, self.conventions.model_defaults)
        return replace(self, model=model)


def read_target(estimand: Any, population: Any, before: Question | None = None) -> tuple[str, str]:
    """The names of the estimand and the population. What is None stays as it was ``before``."""
    if isinstance(estimand, str) and estimand.lower() == "ato":
        if population not in (None, "overlap"):
            raise InputError(
                "estimand='ato' is the effect in the overlap population, and cannot have "
                f"population={population!r}. Use estimand='ate' with that population."
            )
        return "ate", "ato"
    name = before.estimand if before and estimand is None else read_estimand(estimand)
    if population is not None or before is None:
        return name, "all" if population is None else population
    # To whoever asked for the ATO, these are its alternatives, each with a population of its own.
    is_alternative = before.population == "ato" and estimand and name in ("ate", "att", "atc")
    return name, "all" if is_alternative else before.population


def read_model(gamma: Any, sensitivity: Any, estimand: str) -> SensitivityModel:
    if isinstance(gamma, str) and not is_auto(gamma):
        raise InputTypeError(
            f"gamma must be a number or a list of numbers, or 'auto'; got {gamma!r:.60}."
            + suggest(gamma, ["auto"])
        )
    if sensitivity is None:
        unasked = gamma is None and estimand not in OF_ARMS
        return ShortEstimate() if unasked else ExponentialTilt(0 if is_auto(gamma) else gamma)
    if gamma is not None:
        raise InputError("Give gamma or sensitivity, not both: gamma is short for ExponentialTilt.")
    if not isinstance(sensitivity, SensitivityModel):
        raise InputTypeError(
            "sensitivity must be ExponentialTilt(...), OmittedVariable(...) or "
            f"MarginalSensitivity(...); got {sensitivity!r}."
        )
    return sensitivity


def is_auto(gamma: Any) -> bool:
    return isinstance(gamma, str) and gamma == "auto"


def read_constraints(independence: Any, design: Design) -> Constraints:
    return resolve(
        independence,
        list(design.covariates),
        treatment=design.treatment.sources,
        outcome=design.outcome.sources,
        columns=design.data_columns,
    )
