"""Subgroups, contrasts and horizons: the several targets of one analysis.

To a sensitivity model every target looks like a plain study of two arms. This module makes it so.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ifsens.common.linearized import Score
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.outcomes.base import View
from ifsens.populations.base import Population
from ifsens.sensitivity.base import SensitivityModel

_OTHER_ARM = 2  # in a contrast's design, the treatment of the rows in neither of its arms
_EVENT_STEPS, _TIME_STEPS = 30, 20  # of the grid on which a restricted mean is integrated
_EXACT_STEPS = 60  # with no more distinct event times, they are the grid


@dataclass(frozen=True, eq=False)
class Target:
    """One thing to estimate."""

    population: Population
    arm: int  # compared with arm 0
    horizon: float | None

    def labels(self, design: Design) -> dict[str, str | float]:
        """Its entries in the leading columns of a table, of which only those that apply appear."""
        contrast = design.contrast_label(self.arm) if design.arms else None
        labels = {"group": self.population.group, "contrast": contrast, "horizon": self.horizon}
        return {name: value for name, value in labels.items() if value is not None}


@dataclass(frozen=True, eq=False)
class _Integral:
    """The integrals of the scores of a contrast's two risks, from time 0 to ``end``."""

    model: SensitivityModel
    estimand: str
    arm: int
    end: float
    totals: Array  # (arms, the fields of a Score, n, scenarios)

    def leads_to(self, model: SensitivityModel, estimand: str, arm: int, horizon: float) -> bool:
        is_same = model is self.model and (estimand, arm) == (self.estimand, self.arm)
        return is_same and self.end <= horizon


class TargetViews:
    """One repeat's fit, as it is for each contrast and horizon."""

    def __init__(self, whole: View) -> None:
        self.whole = whole
        self._latest: dict[tuple[int, float | None], View] = {}  # one view
        self._integral: _Integral | None = None  # the latest, which a later horizon carries on

    def of(self, target: Target) -> View:
        return self._at(target.arm, target.horizon).within(target.population)

    def scores(
        self, model: SensitivityModel, estimand: str, target: Target, over_time: int
    ) -> dict[str, Score]:
        """Of every row. The time lost is the risk's integral ``over_time``; the rest is lived."""
        arm, horizon = target.arm, target.horizon
        if not over_time or horizon is None:
            return model.scores(self._at(arm, horizon), estimand)
        integral, asked = self._integral, (model, estimand, arm)
        if integral is None or not integral.leads_to(*asked, horizon):
            integral = _Integral(*asked, 0.0, np.zeros(1))
        for end in self._grid[(self._grid > integral.end) & (self._grid <= horizon)]:
            integral = self._extended(integral, end)
        self._integral = integral
        totals = self._extended(integral, horizon).totals
        if over_time < 0:
            totals[:, :2] = horizon - totals[:, :2]  # the values and their expectation
        return {f"mean{arm}": Score(*fields) for arm, fields in enumerate(totals)}

    @cached_property
    def _grid(self) -> Array:
        return _integration_grid(self.whole.outcome.event_times)

    def _extended(self, integral: _Integral, end: float) -> _Integral:
        """One more step of the midpoint rule."""
        view = self._at(integral.arm, (integral.end + end) / 2)
        scores = integral.model.scores(view, integral.estimand)
        fields = (vars(scores[name]).values() for name in ("mean0", "mean1"))
        risks = np.array([[part for part in each if part is not None] for each in fields])
        totals = integral.totals + (end - integral.end) * risks
        return replace(integral, end=end, totals=totals)

    def _at(self, arm: int, time: float | None) -> View:
        """The study of ``arm`` against the reference, at the horizon ``time`` if there is one."""
        if (arm, time) not in self._latest:
            view = self.whole.outcome.at(self.whole, time)
            self._latest = {(arm, time): _contrast(view, arm) if view.design.arms else view}
        return self._latest[arm, time]


def _contrast(view: View, arm: int) -> View:
    """The reference as arm 0 and ``arm`` as arm 1. Each still stands in for all the other rows."""
    design, nuisances, pair = view.design, view.nuisances, (0, arm)
    predictions = {
        f"{name[:-1]}{new}": values
        for (name, values), (new, old) in product(nuisances.predictions.items(), enumerate(pair))
        if name.endswith(str(old))
    }
    by_arm: dict[str, Any] = {
        name: tuple(values[old] for old in pair)
        for name in ("laws", "floors", "balances", "outcome_errors")
        if (values := getattr(nuisances, name))
    }
    t = np.select([design.t == 0, design.t == arm], [0.0, 1.0], _OTHER_ARM)
    treatment = replace(design.treatment, labels=(design.arms[0], design.arms[arm]))
    outcome = replace(view.outcome, design=replace(design, t=t, treatment=treatment, arms=()))
    return View(outcome, replace(nuisances, predictions=predictions, **by_arm), view.population)


def _integration_grid(events: Array) -> Array:
    """The ends of the steps in which a risk is integrated. They are the same for every horizon.

    The risk is a step function, so with few distinct event times the steps give it exactly.
    Otherwise they are even in the root of the count of events, which early horizons need.
    """
    if len(distinct := np.unique(events)) <= _EXACT_STEPS:
        return distinct
    by_events = np.quantile(events, np.linspace(0, 1, _EVENT_STEPS + 1) ** 2, method="lower")
    # Where events are sparse, steps of equal time are added, each moved back to an event.
    by_time = np.linspace(distinct[0], distinct[-1], _TIME_STEPS + 1)
    return np.union1d(by_events, distinct[np.searchsorted(distinct, by_time, side="right") - 1])
