"""What is asked of the data, and whether they can answer it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.wording import number
from ifsens.design import Design, Groups
from ifsens.design.limits import MAX_HORIZONS
from ifsens.errors import DataError, DataWarning, InputError, InputTypeError, suggest, warn
from ifsens.independence import Constraints, resolve
from ifsens.inference.conventions import Conventions, conventions_for
from ifsens.projection.variates import Submodel
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import SensitivityModel, read_numbers
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS, check_estimand
from ifsens.sensitivity.omitted import ShortEstimate

MAX_INFLUENCE_CELLS = 100_000_000  # rows times scenarios times targets of one fit


@dataclass(frozen=True, eq=False)
class Question:
    """All of it can change without refitting a learner."""

    model: SensitivityModel
    estimand: str
    constraints: Constraints
    preset: str | None
    projection: Any  # as the user gave it, or None
    horizons: tuple[float, ...] = ()
    groups: Groups | None = None

    @property
    def conventions(self) -> Conventions:
        return conventions_for(self.preset, self.model, self.projection)

    def checked(self, designs: Sequence[Design], trimmed: bool) -> Question:
        """This question, fitted to the data or their imputed copies, or else an error."""
        for design in designs:
            self._check_options(design, trimmed)
            check_estimand(self.estimand, self.model, design)
            _check_horizons(self.horizons, design)
        design = designs[0]
        n_groups = len(self.groups.labels) if self.groups else 1
        count = len(self.model) * n_groups * max(design.n_arms - 1, 1) * max(len(self.horizons), 1)
        if design.n * count > MAX_INFLUENCE_CELLS:
            raise InputError(
                f"{count:,} scenarios on {design.n:,} rows pass the limit of "
                f"{MAX_INFLUENCE_CELLS:,} influence values. Ask for fewer, and use reanalyze()."
            )
        conventions = self.conventions
        submodel = Submodel(design.covariates, self.constraints.items, design.units)
        conventions.projection.check_size(submodel)
        if len(designs) > 1:  # a tilt function must be known at the outcomes of every copy
            design = replace(design, y=np.concatenate([each.y for each in designs]))
        return replace(
            self, model=self.model.bind(design, self.estimand, conventions.model_defaults)
        )

    def _check_options(self, design: Design, trimmed: bool) -> None:
        """Refuse by name the options that do not work together."""
        estimand = self.estimand
        options = {
            "missing outcomes under missing='keep'": design.seen is not None,
            "a Surv outcome": design.event is not None,
            "three or more arms": bool(design.arms),
            "trim": trimmed,
        }
        used = [name for name, is_used in options.items() if is_used]
        if estimand not in OF_ARMS and used:
            raise InputError(
                f"estimand={estimand!r} does not work with {used[0]}. Use an estimand of two arms, "
                "such as 'ate', or leave that option out."
            )
        if design.strata is not None:
            used.append("strata")
        if self.groups is not None:
            used.append("by()")
        if self.preset is not None and used:
            raise InputError(
                f"The paper's preset does not cover {used[0]}. Fit without the preset."
            )
        if estimand == "rmst" and design.event is None:
            raise InputError(
                "estimand='rmst' needs a time to event, as in 'Surv(time, died) ~ t | x'."
            )
        if design.arms and isinstance(self.model, OmittedVariable):
            raise InputError(
                "OmittedVariable does not work with three or more arms. Use ExponentialTilt or "
                "MarginalSensitivity."
            )
        if design.arms and ESTIMANDS[estimand].uses_observed:
            raise InputError(
                f"estimand={estimand!r} does not work with three or more arms, whose contrasts are "
                "all over the whole population. Use 'ate', or keep two arms with subset=."
            )
        if design.nuisances.keys() - {"propensity"} and design.event is not None:
            raise InputError("With a Surv outcome, nuisances= may hold only the propensity.")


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


def read_horizons(horizon: Any, design: Design) -> tuple[float, ...]:
    """One time or several, in increasing order. Durations count in days, as follow-up does."""
    if horizon is None:
        return ()
    given = list(horizon) if pd.api.types.is_list_like(horizon) else [horizon]
    durations = (timedelta, np.timedelta64)
    day = pd.Timedelta(days=1)
    days = [pd.Timedelta(h) / day if isinstance(h, durations) else h for h in given]
    has_duration = any(isinstance(h, durations) for h in given)
    if has_duration and design.event is not None and not design.in_days:
        warn(
            f"The horizon is a duration, and so is counted in days, but {design.outcome.name} has "
            "a time of unknown unit. Give the horizon as a number, in the unit of that time.",
            DataWarning,
        )
    times = np.unique(read_numbers("horizon", days))
    if times[0] <= 0:
        raise InputError(f"horizon must be positive; got {times[0]:g}.")
    if len(times) > MAX_HORIZONS:
        raise InputError(f"{len(times):,} horizons were asked for. The limit is {MAX_HORIZONS}.")
    return tuple(times.tolist())


def _check_horizons(horizons: tuple[float, ...], design: Design) -> None:
    name, time = design.outcome.name, design.y
    if design.event is None:
        if horizons:
            raise InputError("horizon needs a time to event, as in 'Surv(time, died) ~ t | x'.")
        return
    last, arm = min((time[design.t == arm].max(), arm) for arm in range(design.n_arms))
    if not horizons:
        raise InputError(
            f"{name} needs a horizon: the time by which to estimate the risk, as in "
            f"horizon={np.median(time):.3g}. Every arm is followed until {number(last)}."
        )
    if horizons[-1] > last:
        raise DataError(
            f"The horizon {horizons[-1]:g} is beyond the follow-up of the {design.arm_names[arm]} "
            f"arm, which ends at {last:g}. Use an earlier one, in the units of the time."
        )
    if horizons[0] < (first := time[design.event].min()):
        raise DataError(
            f"There are no events by the horizon {horizons[0]:g}; the first is at {first:g}. Use a "
            "later one, in the units of the time."
        )
