"""A time to event. At any horizon it is the binary outcome "the event came by then"."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sized
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache, cached_property, partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ifsens.common.arguments import finite_numbers
from ifsens.common.typing import Array
from ifsens.common.units import effective_size, weighted_quantile
from ifsens.common.wording import counted, label, number
from ifsens.design.limits import MAX_HORIZONS, refuse_above
from ifsens.design.model import Design
from ifsens.errors import DataError, DataWarning, IfsensWarning, InputError, warn
from ifsens.nuisances.fitting import Fitter
from ifsens.nuisances.law import Law
from ifsens.nuisances.record import Nuisances
from ifsens.nuisances.regressions import Inputs, Regression
from ifsens.outcomes.base import (
    NOTE_ON_UNSEEN,
    DiagnosticTable,
    Function,
    Horizons,
    Outcome,
    PseudoOutcome,
    StandIn,
    View,
)
from ifsens.outcomes.follow_up import FollowUp, fates
from ifsens.outcomes.hazards import Hazard, add_hazards, plain_hazard, refit_event_hazards

_MOST_TIMES, _CACHED_ROWS = 80, 1_000_000  # at how many times risks are kept, and their rows in all
_FEW_AT_RISK, _FEW_EVENTS = 10, 5
_LEAST_UNCENSORED = 0.1  # of those who would otherwise be at risk at the horizon
_MOST_RARELY_FOLLOWED = 0.05  # share of an arm allowed a lower chance than that
_DIRECTIONS = {  # by estimand, or else by its kind
    "rmst": "A positive difference in restricted means is longer life: more time without the "
    "event, up to the horizon.",
    "rmtl": "A positive difference in time lost is more time after the event, up to the horizon.",
    "difference": "A positive risk difference means more events by the horizon.",
    "ratio": "A ratio above 1 means more events by the horizon.",
    "mean": "Each estimate is the risk of the event by the horizon.",
}


class Censored(Outcome):
    """The outcome's learners fit the event's hazard, and the treatment's that of censoring."""

    predicted = Outcome.predicted | {"hazard": "the outcome", "censoring": "censoring"}
    method = (
        "Censoring was handled by augmented inverse probability weighting, and taken as "
        "independent given the treatment and the covariates."
    )
    assumption = (
        "Among people with the same treatment and covariates, those who were censored had the same "
        "later risk as those who stayed under follow-up."
    )
    benchmark_note = NOTE_ON_UNSEEN
    is_binary = True
    accepts_delta = False
    values = np.array([0.0, 1.0])
    exits: tuple[str, ...] = ("hazard", "censoring")  # whose hazards it needs

    @classmethod
    def recognises(cls, design: Design) -> bool:
        return design.event is not None

    @property
    def event(self) -> Array:
        return np.asarray(self.design.event)

    @property
    def ended(self) -> Array:
        """The mask of the rows that were not censored."""
        return self.event

    @property
    def event_times(self) -> Array:
        return self.design.y[self.event]

    def read_horizons(self, horizon: Any) -> Horizons:
        """One time or several, in increasing order. Durations are put in the unit of the time."""
        if horizon is None:
            return ()
        given: Any = horizon if pd.api.types.is_list_like(horizon) else [horizon]
        given = given if isinstance(given, Sized) else list(islice(given, MAX_HORIZONS + 1))
        remedy = "Use a coarser grid; plot_risks() draws whole curves."
        refuse_above("MAX_HORIZONS", len(given), "horizons", remedy)
        durations, scale = (timedelta, np.timedelta64), self.design.units_per_day
        numbers = [scale * _in_days(h) if isinstance(h, durations) else h for h in given]
        if any(isinstance(h, durations) for h in given) and not self.design.in_days:
            warn(
                "The horizon is a duration, and so is counted in days, but "
                f"{self.design.outcome.name} has a time of unknown unit. Give the horizon as a "
                "number, in the unit of that time.",
                DataWarning,
            )
        times = np.unique(finite_numbers("horizon", numbers))
        if times[0] <= 0:
            raise InputError(f"horizon must be positive; got {times[0]:g}.")
        return tuple(times.tolist())

    def check_horizons(self, horizons: Horizons) -> None:
        design, time = self.design, self.design.y
        last, arm = min((time[design.t == arm].max(), arm) for arm in range(design.n_arms))
        if not horizons:
            raise InputError(
                f"{design.outcome.name} needs a horizon: the time by which to estimate the risk, "
                f"as in horizon={label(float(f'{np.median(time):.3g}'))}. Every arm is followed "
                f"until {number(last)}."
            )
        if self._recorded(horizons[-1]) > last:
            raise DataError(
                f"The horizon {horizons[-1]:g} is beyond the follow-up of the "
                f"{design.arm_names[arm]} arm, which ends at {last:g}. Use an earlier one, in the "
                "units of the time."
            )
        if self._recorded(horizons[0]) < (first := self.event_times.min()):
            raise DataError(
                f"There are no events by the horizon {horizons[0]:g}; the first is at {first:g}. "
                "Use a later one, in the units of the time."
            )

    def _recorded(self, horizon: float) -> float:
        """The time in the data that differs from the horizon by rounding alone, if there is one."""
        times, resolution = self._times, self.design.resolution
        nearest = times[min(int(np.searchsorted(times, horizon - resolution)), len(times) - 1)]
        return float(nearest) if abs(nearest - horizon) <= resolution else horizon

    @cached_property
    def _times(self) -> Array:
        return np.unique(self.design.y)

    # What it needs fitted

    @property
    def fold_strata(self) -> Array:
        return self.event

    def regressions(self, inputs: Inputs) -> list[Regression]:
        return []

    def fit(self, fitter: Fitter, needs: Collection[str]) -> None:
        for name in self.exits:
            if name not in fitter.repeats[0].outcome_fits:
                add_hazards(fitter, name)
        if "errors" in needs and fitter.refinements.correct_tilt and not fitter.repeats[0].refits:
            refit_event_hazards(fitter)

    def unadjusted(self, blank: Nuisances, weights: Array) -> Nuisances:
        by_arm = [weights * (self.design.t == arm) for arm in range(self.design.n_arms)]
        fits = {n: tuple(plain_hazard(self.design, n, each) for each in by_arm) for n in self.exits}
        return replace(super().unadjusted(blank, weights), outcome_fits=fits)

    # What stands in for Y

    def at(self, view: View, horizon: float | None) -> View:
        design, nuisances = self.design, view.nuisances
        if horizon is None or not nuisances.outcome_fits:  # a refit may have only the propensity
            return view
        horizon = self._recorded(horizon)
        risks, errors, pseudo_outcomes = self._fit(nuisances).risks_by(horizon)
        means = {f"outcome{arm}": risk for arm, risk in enumerate(risks)}
        nuisances = replace(
            nuisances,
            predictions=nuisances.predictions | means,
            laws=tuple(map(Law.bernoulli, risks)),
            outcome_errors=errors,
        )
        happened = np.where(design.y <= horizon, self.event, 0.0)
        role = replace(design.outcome, labels=("0", "1"))
        design = replace(design, y=happened, outcome=role, event=None, competing=None)
        return View(_ByHorizon(design, pseudo_outcomes), nuisances, view.population)

    def curve(self, hazard: Hazard, nuisances: Nuisances, arm: int) -> Any:
        """An arm's `Curve`, given the hazard of the event."""
        return hazard

    def follow_up(self, curve: Any, censoring: Hazard, rows: Array) -> FollowUp:
        """That of the masked rows, which are one arm's."""
        return FollowUp(
            self.design.y[rows], self.event[rows], curve.take(rows), censoring.take(rows)
        )

    @cached_property
    def _fit(self) -> Callable[[Nuisances], _FittedHazards]:
        # A copy, since a reference back to this outcome would keep its rows alive in a cycle.
        return cache(partial(_FittedHazards, replace(self)))

    # What to check and report

    def concerns(self, view: View, horizons: Horizons) -> Iterator[IfsensWarning]:
        table = self.diagnostics(view, horizons)["censoring"].frame
        cells = product(map(self._recorded, horizons), range(self.design.n_arms))
        weights = np.array([self._mean_weight(view, *each) for each in cells])
        few = (table["at_risk"] < _FEW_AT_RISK) | (1 / weights < _LEAST_UNCENSORED)
        if (few := few & (table["censored"] > table["at_risk"])).any():
            horizon, arm = few.idxmax()
            yield DataWarning(
                f"At the horizon {horizon:g}, only {table['at_risk'][horizon, arm]} of the {arm} "
                "arm remain uncensored and at risk. The estimate there relies on the hazard model, "
                "and its interval may be too short. Use an earlier horizon, and see "
                "diagnostics().censoring."
            )
        else:
            yield from self._rarely_followed(view, horizons)
        if (few := table["events"] < _FEW_EVENTS).any():
            horizon, arm = few[::-1].idxmax()
            yield DataWarning(
                f"By the horizon {horizon:g} the {arm} arm has only "
                f"{counted(table['events'][horizon, arm], 'event')}, so the interval there may be "
                "too short. Use a later horizon."
            )

    def _follow_up(self, view: View, arm: int) -> tuple[FollowUp, Array]:
        """An arm's follow-up, and the mask of its rows that are in the population."""
        return self._fit(view.nuisances).follow_up[arm], view.population.rows[self.design.t == arm]

    def _mean_weight(self, view: View, horizon: float, arm: int) -> float:
        """The mean censoring weight of the rows that are still at risk; infinite with none."""
        follow_up, rows = self._follow_up(view, arm)
        at_risk = (follow_up.time >= horizon) & rows
        return follow_up.weights(horizon)[at_risk].mean() if at_risk.any() else np.inf

    def _rarely_followed(self, view: View, horizons: Horizons) -> Iterator[IfsensWarning]:
        """Rows nearly sure to be censored, as late entrants are, leave no large weights."""
        for horizon, (arm, name) in product(horizons, enumerate(self.design.arm_names)):
            follow_up, rows = self._follow_up(view, arm)
            rare = follow_up.censoring.survival(horizon, just_before=True)[rows] < _LEAST_UNCENSORED
            if rare.mean() > _MOST_RARELY_FOLLOWED:
                yield DataWarning(
                    f"In {counted(int(rare.sum()), 'row')} of the {name} arm, the fitted "
                    f"probability of staying uncensored until {horizon:g} is below "
                    f"{_LEAST_UNCENSORED:g}. Their risk is extrapolated, so the interval may be "
                    "too short. Use an earlier horizon. If these are people who entered the study "
                    "too late to reach it, leave out the late entrants with subset=."
                )
                return

    def lack(self, rows: Array, horizons: Horizons) -> str | None:
        time, event = self.design.y[rows], self.event[rows]
        if time.max() < self._recorded(horizons[-1]) and not self.ended[rows][time.argmax()]:
            return f"is followed only until {time.max():g}"
        if not event[time <= self._recorded(horizons[0])].any():
            return f"has no event by the horizon {horizons[0]:g}"
        return None

    def describe(self, rows: Array, horizons: Horizons) -> dict[str, float]:
        """Up to the last horizon."""
        horizon, weights = self._recorded(horizons[-1]), self.design.units.weights[rows]
        _, censored, at_risk = fates(self.design.y, self.ended, horizon)
        masks = {"rows": rows, **self.events_by(horizon), "censored": censored, "at_risk": at_risk}
        times = np.minimum(self.design.y[rows], horizon)
        return {name: int((mask & rows).sum()) for name, mask in masks.items()} | {
            "median_time_at_risk": weighted_quantile(times, weights, 0.5),
            "person_time": times.sum(),
        }

    def diagnostics(self, view: View, horizons: Horizons) -> dict[str, DiagnosticTable]:
        def of_arm(horizon: float, arm: int) -> dict[str, float]:
            follow_up, rows = self._follow_up(view, arm)
            ended, censored, at_risk = fates(follow_up.time, follow_up.event, horizon)
            events = ended & self.event[self.design.t == arm]
            competing = {"competing": int((ended & ~events)[rows].sum())}
            weights = follow_up.weights(horizon) * rows
            return {
                "events": int(events[rows].sum()),
                **(competing if "competing" in self.exits else {}),
                "censored": int(censored[rows].sum()),
                "at_risk": int(at_risk[rows].sum()),
                "max_weight": weights.max(),
                "effective_size": effective_size(view.weights[self.design.t == arm] * weights),
            }

        tables = {h: self.design.table_by_arm(partial(of_arm, self._recorded(h))) for h in horizons}
        titles = "Numbers at risk, and censoring weights", "Follow-up, and the censoring weights:"
        return {"censoring": DiagnosticTable(*titles, pd.concat(tables, names=["horizon"]))}

    def predictions(self, nuisances: Nuisances, horizons: Horizons) -> dict[str, Array]:
        cells = product(horizons, enumerate(self._fit(nuisances).curves))
        return {f"risk{arm} by {h:g}": each.risk(self._recorded(h)) for h, (arm, each) in cells}

    def events_by(self, horizon: float) -> dict[str, Array]:
        """The mask of each kind of event, under the words that follow its count."""
        return {"events": self.event & (self.design.y <= horizon)}

    def facts(self, view: View, horizons: Horizons) -> dict[str, str]:
        horizon = self._recorded(horizons[-1])
        _, censored, at_risk = fates(self.design.y, self.ended, horizon)
        events = ", ".join(
            f"{rows.sum():,} {words}{self.design.count_by_arm(rows)}"
            for words, rows in self.events_by(horizon).items()
        )
        text = (
            f"by {label(horizons[-1])}, {events}, {censored.sum():,} censored, "
            f"and {at_risk.sum():,} still at risk"
        )
        return {"Follow-up": text + ", before trimming" * bool(view.population.least_propensity)}

    def meanings(self, estimand: str, kind: str, is_tilt: bool) -> list[str]:
        of_gamma = (
            "Gamma tilts the risk, not the time: the outcome is having had the event, and a "
            "positive gamma makes the event more likely under the treatment not received."
        )
        return [_DIRECTIONS.get(estimand, _DIRECTIONS[kind]), *[of_gamma] * is_tilt]


def _in_days(duration: timedelta | np.timedelta64) -> float:
    """NumPy's years and months have their mean lengths."""
    if isinstance(duration, np.timedelta64) and np.datetime_data(duration.dtype)[0] in ("Y", "M"):
        duration = duration.astype("timedelta64[s]")
    return pd.Timedelta(duration) / pd.Timedelta(days=1)


class _Risks(NamedTuple):
    """What is costly to find about the event by one time."""

    by_arm: list[Array]
    errors: tuple[Array, ...]  # by arm, the refitted hazard's risk less the fitted one's
    pseudo_outcomes: Array


class _FittedHazards:
    """One repeat's hazards. The first risks asked for are kept, since a search asks again."""

    def __init__(self, outcome: Censored, nuisances: Nuisances) -> None:
        self.design, fits = outcome.design, nuisances.outcome_fits
        self._risks: dict[float, _Risks] = {}
        self.curves, self.refitted = (
            [outcome.curve(hazard, nuisances, arm) for arm, hazard in enumerate(hazards)]
            for hazards in (fits["hazard"], nuisances.refits)
        )
        self.follow_up = [
            outcome.follow_up(curve, fits["censoring"][arm], self.design.t == arm)
            for arm, curve in enumerate(self.curves)
        ]

    def risks_by(self, time: float) -> _Risks:
        if time in self._risks:
            return self._risks[time]
        risks = [curve.risk(time) for curve in self.curves]
        errors = tuple(curve.risk(time) - risks[arm] for arm, curve in enumerate(self.refitted))
        pseudo_outcomes = np.empty(self.design.n)
        for arm, follow_up in enumerate(self.follow_up):
            pseudo_outcomes[self.design.t == arm] = follow_up.pseudo_outcomes(time)
        found = _Risks(risks, errors, pseudo_outcomes)
        if len(self._risks) < min(_MOST_TIMES, _CACHED_ROWS // self.design.n):
            self._risks[time] = found
        return found


@dataclass(frozen=True, eq=False)
class _ByHorizon(Outcome):
    """The event by one horizon, of which only a pseudo-outcome is known."""

    pseudo_outcomes: Array

    def stand_in(self, view: View, arm: int, delta: float, tilt: Function | None) -> StandIn:
        return PseudoOutcome(view, arm, self.pseudo_outcomes)
