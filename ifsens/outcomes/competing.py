"""A time to event with competing causes. At a horizon the outcome is "this cause came by then".

Its mean is the cumulative incidence F. The other causes are pooled into one further hazard.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.nuisances.record import Nuisances
from ifsens.outcomes.base import Horizons, View
from ifsens.outcomes.censored import Censored
from ifsens.outcomes.follow_up import MOST_CELLS, FollowUp, cells_of
from ifsens.outcomes.hazards import Hazard


class Competing(Censored):
    """The outcome's learners fit the hazards of the event and of its competitors."""

    predicted = Censored.predicted | {"competing": "the outcome"}
    method = (
        "Risks are cumulative incidences, from the cause-specific hazards of the event and of the "
        f"competing events. {Censored.method}"
    )
    exits = ("hazard", "censoring", "competing")
    mean_name = "cumulative incidence"

    @classmethod
    def recognises(cls, design: Design) -> bool:
        return design.competing is not None

    @property
    def ended(self) -> Array:
        return self.event | (np.asarray(self.design.competing) > 0)

    @property
    def fold_strata(self) -> Array:
        return 2 * self.ended - self.event

    def curve(self, hazard: Hazard, nuisances: Nuisances, arm: int) -> _Incidence:
        return _Incidence(hazard, nuisances.outcome_fits["competing"][arm])

    def follow_up(self, curve: _Incidence, censoring: Hazard, rows: Array) -> FollowUp:
        own = self.design.y[rows], self.ended[rows], curve.take(rows), censoring.take(rows)
        return _FollowUpOfACause(*own, of_interest=self.event[rows])

    def events_by(self, horizon: float) -> dict[str, Array]:
        ended, causes = self.ended & (self.design.y <= horizon), enumerate(self.design.causes)
        return {f"of cause {name}": ended & (self.design.competing == k) for k, name in causes}

    def facts(self, view: View, horizons: Horizons) -> dict[str, str]:
        event, *others = self.design.causes
        return {"Event": f"{event}; competing: {', '.join(others)}"} | super().facts(view, horizons)

    def meanings(self, estimand: str, kind: str, is_tilt: bool) -> list[str]:
        total = (
            f"The risk is the cumulative incidence of cause {self.design.causes[0]}. This is the "
            "total effect, which includes any effect through the competing events: whoever has "
            "one of those first can no longer have this one."
        )
        return [total, *super().meanings(estimand, kind, is_tilt)]


@dataclass(frozen=True, eq=False)
class _Incidence:
    """F(s) sums the falls in the event's own survival, times the competitors' survival by then.

    The latter is taken at the middle of each run of event times, which is exact if they are few.
    """

    event: Hazard
    competing: Hazard

    def take(self, rows: Array) -> _Incidence:
        return _Incidence(self.event.take(rows), self.competing.take(rows))

    def survival(self, time: float) -> Array:
        """The chance of no event of any cause."""
        return self.event.survival(time) * self.competing.survival(time)

    def risk(self, time: float) -> Array:
        ends, middles, by_ends = self._runs
        whole = int(np.searchsorted(ends, time, side="right"))
        if whole == len(ends):
            return by_ends[whole]
        return by_ends[whole] + self._rise(ends[whole - 1] if whole else -1, time, middles[whole])

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        """Their last and middle times, and F before the first and after each."""
        ends, middles = cells_of(self.event.times, MOST_CELLS)
        rises = map(self._rise, np.append(-1, ends[:-1]), ends, middles)
        return ends, middles, np.cumsum([np.zeros(len(self.event.rates)), *rises], axis=0)

    def _rise(self, start: float, end: float, middle: float) -> Array:
        fall = self.event.survival(start) - self.event.survival(end)
        return fall * self.competing.survival(middle, just_before=True)


class _FollowUpOfACause(FollowUp):
    """As for one event, with W frozen after any event, and Q(u) = [F(s) - F(u)] / S(u)."""

    def __init__(
        self, time: Array, ended: Array, curve: _Incidence, censoring: Hazard, of_interest: Array
    ) -> None:
        super().__init__(time, ended, curve, censoring)
        self.of_interest = of_interest
        self.at_middles = [(curve.risk(each), curve.survival(each)) for each in self.middles]

    def pseudo_outcomes(self, horizon: float) -> Array:
        whole, weights, last_fall, middle = self.last_cell(horizon)
        falls = [*np.diff(self.falls[: whole + 1], axis=0), last_fall]
        at_middles = [
            *self.at_middles[:whole],
            (self.curve.risk(middle), self.curve.survival(middle)),
        ]
        by_horizon = self.curve.risk(horizon)
        total = (self.of_interest & (self.time <= horizon)) * weights
        for fall, (risk, survival) in zip(falls, at_middles, strict=True):
            total += fall * np.clip(by_horizon - risk, 0, survival)  # each fall is already over S
        return total
