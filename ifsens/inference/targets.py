"""Subgroups, contrasts and horizons: the several targets of one analysis.

To a sensitivity model every target looks like a plain study of two arms. This module makes it so.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ifsens.common.typing import Array
from ifsens.design import Design
from ifsens.inference.question import Question
from ifsens.nuisances.censoring import FollowUp
from ifsens.nuisances.law import Law
from ifsens.nuisances.record import Nuisances
from ifsens.sensitivity.base import Score, SensitivityModel

OTHER_ARM = 2  # in a contrast's design, the treatment of the rows in neither of its arms
_EVENT_STEPS, _TIME_STEPS = 30, 20  # of the grid on which a restricted mean is integrated
_EXACT_STEPS = 60  # with no more distinct event times, they are the grid
_MOST_TIMES, _CACHED_ROWS = 80, 1_000_000  # at how many times risks are kept, and their rows in all


@dataclass(frozen=True)
class Target:
    group: int | None = None
    arm: int = 1  # compared with arm 0
    horizon: float | None = None

    def labels(self, design: Design, question: Question) -> dict[str, str | float]:
        """Its entries in the leading columns of a table, of which only those that apply appear."""
        labels: dict[str, str | float] = {}
        if question.groups is not None and self.group is not None:
            labels["group"] = question.groups.labels[self.group]
        if design.arms:
            labels["contrast"] = design.contrast_label(self.arm)
        if self.horizon is not None:
            labels["horizon"] = self.horizon
        return labels


def targets_of(design: Design, question: Question) -> tuple[Target, ...]:
    groups = range(len(question.groups.labels)) if question.groups else [None]
    arms = range(1, max(design.n_arms, 2))
    return tuple(Target(*each) for each in product(groups, arms, question.horizons or [None]))


@dataclass(frozen=True, eq=False)
class _Integral:
    """The scores of a contrast's two restricted means, from time 0 to ``end``."""

    model: SensitivityModel
    estimand: str
    arm: int
    end: float
    totals: Array  # (arms, a score's values and their expectation, n, scenarios)

    def leads_to(self, model: SensitivityModel, estimand: str, arm: int, horizon: float) -> bool:
        is_same = model is self.model and (estimand, arm) == (self.estimand, self.arm)
        return is_same and self.end <= horizon


class _Risks(NamedTuple):
    """What is costly to find about the event by one time."""

    by_arm: list[Array]
    errors: tuple[Array, ...]  # by arm, the refitted hazard's risk less the fitted one's
    pseudo_outcomes: Array


class Views:
    """One split's design and nuisances, as they are for each contrast and horizon."""

    def __init__(self, design: Design, nuisances: Nuisances) -> None:
        self.design, self.nuisances = design, nuisances
        self._risks: dict[float, _Risks] = {}  # by time
        self._latest: dict[tuple[int, float | None], tuple[Design, Nuisances]] = {}  # one view
        self._integral: _Integral | None = None  # the latest, which a later horizon carries on

    @cached_property
    def follow_up(self) -> list[FollowUp]:
        """Of each arm."""
        design, nuisances, found = self.design, self.nuisances, []
        hazards = zip(nuisances.event_hazards, nuisances.censoring_hazards, strict=True)
        for arm, (of_event, of_censoring) in enumerate(hazards):
            rows = design.t == arm
            time, event = design.y[rows], np.asarray(design.event)[rows]
            found.append(FollowUp(time, event, of_event.take(rows), of_censoring.take(rows)))
        return found

    def at(self, arm: int, time: float | None) -> tuple[Design, Nuisances]:
        """The study of ``arm`` against the reference, and of the event by ``time`` if given."""
        if (arm, time) not in self._latest:
            view = (self.design, self.nuisances) if time is None else self._by_time(time)
            self._latest = {(arm, time): _contrast(*view, arm) if self.design.arms else view}
        return self._latest[arm, time]

    def scores(
        self, model: SensitivityModel, estimand: str, target: Target, restricted_mean: bool
    ) -> dict[str, Score]:
        """A target's scores. A restricted mean is the integral of one less the risk."""
        if not restricted_mean or target.horizon is None:
            return model.scores(*self.at(target.arm, target.horizon), estimand)
        integral, asked = self._integral, (model, estimand, target.arm)
        if integral is None or not integral.leads_to(*asked, target.horizon):
            integral = _Integral(*asked, 0.0, np.zeros((2, 2, self.design.n, len(model))))
        for end in self._grid[(self._grid > integral.end) & (self._grid <= target.horizon)]:
            integral = self._extended(integral, end)
        self._integral = integral
        of_arm0, of_arm1 = self._extended(integral, target.horizon).totals
        return {"mean0": Score(*of_arm0), "mean1": Score(*of_arm1)}

    @cached_property
    def _grid(self) -> Array:
        return _integration_grid(self.design)

    def _extended(self, integral: _Integral, end: float) -> _Integral:
        """One more step of the midpoint rule."""
        view = self.at(integral.arm, (integral.end + end) / 2)
        scores = integral.model.scores(*view, integral.estimand)
        risks = np.array([[scores[k].values, scores[k].expected] for k in ("mean0", "mean1")])
        totals = integral.totals + (end - integral.end) * (1 - risks)
        return replace(integral, end=end, totals=totals)

    def _risks_by(self, time: float) -> _Risks:
        """Those of the first times asked for are kept, since a search asks for them again."""
        if time in self._risks:
            return self._risks[time]
        design, nuisances = self.design, self.nuisances
        risks = [1 - hazard.survival(time) for hazard in nuisances.event_hazards]
        refitted = [1 - hazard.survival(time) for hazard in nuisances.refitted_hazards]
        errors = tuple(again - risks[arm] for arm, again in enumerate(refitted))
        pseudo_outcomes = np.empty(design.n)
        for arm, follow_up in enumerate(self.follow_up):
            pseudo_outcomes[design.t == arm] = follow_up.pseudo_outcomes(time)
        found = _Risks(risks, errors, pseudo_outcomes)
        if len(self._risks) < min(_MOST_TIMES, _CACHED_ROWS // design.n):
            self._risks[time] = found
        return found

    def _by_time(self, time: float) -> tuple[Design, Nuisances]:
        """The binary outcome "the event came by this time"."""
        design, nuisances = self.design, self.nuisances
        risks, errors, pseudo_outcomes = self._risks_by(time)
        means = {f"outcome{arm}": risk for arm, risk in enumerate(risks)}
        nuisances = replace(
            nuisances,
            predictions=nuisances.predictions | means,
            laws=tuple(map(Law.bernoulli, risks)),
            pseudo_outcomes=pseudo_outcomes,
            outcome_errors=errors,
        )
        happened = np.where(design.y <= time, np.asarray(design.event), 0.0)
        outcome = replace(design.outcome, labels=("0", "1"))
        return replace(design, y=happened, outcome=outcome, event=None), nuisances


def _contrast(design: Design, nuisances: Nuisances, arm: int) -> tuple[Design, Nuisances]:
    """The reference as arm 0 and ``arm`` as arm 1. Each still stands in for all the other rows."""
    pair = (0, arm)
    predictions = {
        f"{name}{new}": nuisances.predictions[f"{name}{old}"]
        for name, (new, old) in product(("propensity", "outcome", "seen"), enumerate(pair))
        if f"{name}{old}" in nuisances.predictions
    }
    by_arm = {
        name: tuple(values[old] for old in pair)
        for name in ("laws", "floors", "balances", "outcome_errors")
        if (values := getattr(nuisances, name))
    }
    t = np.select([design.t == 0, design.t == arm], [0.0, 1.0], OTHER_ARM)
    treatment = replace(design.treatment, labels=(design.arms[0], design.arms[arm]))
    design = replace(design, t=t, treatment=treatment, arms=())
    return design, replace(nuisances, predictions=predictions, **by_arm)  # type: ignore[arg-type]


def _integration_grid(design: Design) -> Array:
    """The ends of the steps in which a risk is integrated. They are the same for every horizon.

    The risk is a step function, so with few distinct event times the steps give it exactly.
    Otherwise they are even in the root of the count of events, which early horizons need.
    """
    events = design.y[np.asarray(design.event)]
    if len(distinct := np.unique(events)) <= _EXACT_STEPS:
        return distinct
    by_events = np.quantile(events, np.linspace(0, 1, _EVENT_STEPS + 1) ** 2, method="lower")
    # Where events are sparse, steps of equal time are added, each moved back to an event.
    by_time = np.linspace(distinct[0], distinct[-1], _TIME_STEPS + 1)
    return np.union1d(by_events, distinct[np.searchsorted(distinct, by_time, side="right") - 1])
