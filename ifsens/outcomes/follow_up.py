"""Stand-ins for "the event came by this time", which censoring hides for some rows."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ifsens.common.typing import Array
from ifsens.outcomes.hazards import Hazard

MOST_CELLS = 40


class Curve(Protocol):
    """Each row's chances over time: of the event of interest, and of no event at all."""

    def take(self, rows: Array) -> Curve: ...

    def risk(self, time: float) -> Array: ...

    def survival(self, time: float) -> Array: ...


class FollowUp:
    """One arm's rows, with their hazards.

    Let W(u) be a row's inverse probability of censoring weight for what is known of it at time u:
    0 once it is censored, and 1 / G at its event or at u. Let Q(u) = 1 - S(s) / S(u) be the risk
    by the horizon s of a row still at risk at u. The doubly robust pseudo-outcome is

        1{event by s} W(s-) - integral of Q(u) dW(u) up to s.

    Q is held constant within cells of time. W is exact, so the cells cause no bias unless the
    censoring model is wrong too, and none at all if there are few distinct censoring times.
    """

    def __init__(
        self, time: Array, event: Array, curve: Curve, censoring: Hazard, cells: int = MOST_CELLS
    ) -> None:
        self.time, self.event, self.curve, self.censoring = time, event, curve, censoring
        self.largest_weight = 2 * np.sqrt(len(time))
        self.own_weight = self._inverse(censoring.survival(time, just_before=True))
        self.ends, self.middles = cells_of(censoring.times, cells)
        # falls[k] is the sum over the first k cells of [W(start) - W(end)] / S(middle).
        self.falls = np.zeros((1 + len(self.ends), len(time)))
        before = np.ones(len(time))
        for cell, (end, middle) in enumerate(zip(self.ends, self.middles, strict=True)):
            after = self._weights_after(end)
            self.falls[cell + 1] = self.falls[cell] + (before - after) / curve.survival(middle)
            before = after

    def weights(self, horizon: float) -> Array:
        """W just before the horizon. A row censored at that very time is known to be event-free."""
        at_risk = self._inverse(self.censoring.survival(horizon, just_before=True))
        return np.where(self.time >= horizon, at_risk, self.event * self.own_weight)

    def pseudo_outcomes(self, horizon: float) -> Array:
        whole, weights, last_fall, _ = self.last_cell(horizon)
        happened, falls = self.event & (self.time <= horizon), self.falls[whole] + last_fall
        return happened * weights + (1 - weights) - self.curve.survival(horizon) * falls

    def last_cell(self, horizon: float) -> tuple[int, Array, Array, float]:
        """The number of whole cells before the horizon s, and W(s-).

        Then, for the cell that holds s, [W(start) - W(s-)] / S(middle), and that middle.
        """
        whole, weights = int(np.searchsorted(self.ends, horizon)), self.weights(horizon)
        if whole == len(self.ends):
            return whole, weights, np.zeros(len(weights)), horizon
        before = self._weights_after(self.ends[whole - 1]) if whole else 1
        middle = min(self.middles[whole], horizon)
        return whole, weights, (before - weights) / self.curve.survival(middle), middle

    def _weights_after(self, time: float) -> Array:
        at_risk = self._inverse(self.censoring.survival(time))
        return np.where(self.time > time, at_risk, self.event * self.own_weight)

    def _inverse(self, uncensored: Array) -> Array:
        return np.minimum(1 / uncensored, self.largest_weight)


def fates(time: Array, event: Array, horizon: float) -> tuple[Array, Array, Array]:
    """The masks of the rows that by the horizon had the event, were censored, or are at risk."""
    events = event & (time <= horizon)
    censored = ~event & (time < horizon)
    return events, censored, ~events & ~censored


def cells_of(times: Array, most: int) -> tuple[Array, Array]:
    """The last and the middle of each run of times."""
    runs = np.array_split(times, min(most, len(times))) if len(times) else []
    return np.array([run[-1] for run in runs]), np.array([run[len(run) // 2] for run in runs])
