"""The hazards of the event, of censoring and of competing events, given the covariates, by arm.

Follow-up is cut into a few intervals. A super learner on person-periods says how much greater one
row's hazard is than another's within each, so effects need not be proportional. Breslow's estimator
then spreads the hazard over the times at which it struck, so that no time is rounded.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.learners.ensembles.crossfit import fit_once
from ifsens.learners.ensembles.ensemble import Ensemble, Library
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.training import Training
from ifsens.nuisances.fitting import Fitter
from ifsens.nuisances.refit import DOUBT_OF_CORRECTION, REFIT_STREAM, simulate
from ifsens.nuisances.regressions import ByArm

EXITS = ("hazard", "censoring", "competing")  # the ways to leave, by the names of their fits
_AT_A_TIE = ("hazard", "competing", "censoring")  # the order in which they strike
_STREAM = 11  # of random numbers
_MOST_INTERVALS = 6
_ROWS_PER_INTERVAL = 40  # of the smallest arm
_SHARE_LEARNED = 0.95  # of an arm's exits; the later ones shape only the baseline
_LEAST_RATE = 0.02  # of a row, as a share of its arm's mean in the interval
_MOST_CHANCE = 1 - 1e-4
_HEAVY_TIE = 0.02  # share of a risk set that leaves at once
_NEWTON_STEPS = 8
_CERTAIN = 40.0  # a cumulative hazard at which nobody is left


@dataclass(frozen=True, eq=False)
class Hazard:
    """Each row's hazard is the baseline's, times the row's rate in the current interval."""

    rates: Array  # (n, intervals)
    times: Array  # at which the baseline jumps
    baseline: Array  # cumulative, before the first jump and after each
    starts: Array  # the baseline at the start of each interval, and at the end of the last

    def take(self, rows: Array) -> Hazard:
        return replace(self, rates=self.rates[rows])

    def risk(self, time: float) -> Array:
        return 1 - self.survival(time)

    def survival(self, time: ArrayLike, just_before: bool = False) -> Array:
        """Each row's chance of lasting beyond one time, or beyond a time of its own."""
        jumps = np.searchsorted(self.times, time, side="left" if just_before else "right")
        within = np.clip(self.baseline[jumps, None] - self.starts[:-1], 0, np.diff(self.starts))
        return np.exp(-np.minimum(np.einsum("...j,...j", self.rates, within), _CERTAIN))


@dataclass(frozen=True, eq=False)
class PersonPeriods:
    """A row for each person in each interval that they entered, for one of the `EXITS`."""

    design: Design
    edges: Array  # the end of each interval
    person: Array
    period: Array
    by_arm: ByArm

    @classmethod
    def of(cls, design: Design, data: Training, folds: Array, name: str) -> PersonPeriods:
        edges = _edges(design)
        time, struck = _exits_to_learn(design, name)
        last = np.searchsorted(edges, time)
        person = np.arange(design.n).repeat(last + 1)
        period = np.arange(len(person)) - (np.cumsum(last + 1) - last - 1)[person]
        is_last = period == last[person]
        # Whoever left for the other reason counts as having lasted the interval if they were there
        # for most of their arm's exits in it, and is left out of it otherwise: the actuarial rule.
        typical = _medians(time, struck, design.t * len(edges) + last)
        lasted = time >= typical if name == "hazard" else time > typical
        usable = (~is_last | (struck | lasted)[person]) & design.training_rows[person]
        stacked = replace(data.take(person), y=1.0 * (is_last & struck[person]))
        stacked = _with_period(stacked, period, len(edges))
        by_arm = ByArm(name, stacked, design.t[person], usable, folds[person])
        return cls(design, edges, person, period, by_arm)

    def regressions(
        self, library: Library, seed: int, simulated: Training | None = None
    ) -> list[Regression]:
        """One for each arm, of the real exits or of simulated ones."""
        by_arm = self.by_arm if simulated is None else replace(self.by_arm, data=simulated)
        evaluate = partial(_in_every_interval, len(self.edges))
        return [replace(r, evaluate=evaluate) for r in by_arm.regressions(library, True, seed)]

    @property
    def firsts(self) -> Array:
        """The position of each person's first row."""
        return np.flatnonzero(self.period == 0)

    def own_chances(self, predictions: Array) -> Array:
        """From a regression's predictions, each person-period's chance of ending in an exit."""
        return predictions[self.firsts[self.person], self.period]

    def hazard(self, arm: int, predictions: Array) -> Hazard:
        """An arm's hazard, from the predictions of its regression."""
        design, rates = self.design, rates_of(predictions[self.firsts])
        inside = (design.t == arm) & design.training_rows
        rates = np.maximum(rates, _LEAST_RATE * rates[inside].mean(axis=0) + 1e-12)
        turns = (_exits(design) - _AT_A_TIE.index(self.by_arm.name))[inside]
        own = design.y[inside], turns, design.units.weights[inside], rates[inside]
        return Hazard(rates, *fit_baseline(*own, self.edges))


def add_hazards(fitter: Fitter, name: str) -> None:
    """Fit each arm's hazard of one of the `EXITS`, in every repeat."""
    library = fitter.plan.treatment if name == "censoring" else fitter.plan.outcome
    periods, work = [], []
    for each in fitter.repeats:
        periods.append(PersonPeriods.of(fitter.design, fitter.data, each.folds, name))
        seed = child_seed(each.seed, _STREAM, EXITS.index(name))
        work.append(periods[-1].regressions(library, seed))
    for repeat, values in enumerate(fitter.cross_fit(work, periods[0].own_chances)):
        hazards = tuple(periods[repeat].hazard(arm, v) for arm, v in enumerate(values.values()))
        fitter.update(repeat, outcome_fits=fitter.repeats[repeat].outcome_fits | {name: hazards})


def refit_event_hazards(fitter: Fitter) -> None:
    """Per arm, its hazard with the other arms' rows given rates learned from simulated events."""
    design, plan = fitter.design, fitter.plan
    for repeat, each in enumerate(fitter.repeats):
        hazards, seed = each.outcome_fits["hazard"], child_seed(each.seed, REFIT_STREAM)
        periods = PersonPeriods.of(design, fitter.data, each.folds, "hazard")
        own = design.of_own_arm([hazard.rates for hazard in hazards])
        chances = -np.expm1(-own[periods.person, periods.period])
        simulated = simulate(periods.by_arm.data, chances, child_seed(seed, 0))
        regressions = periods.regressions(plan.outcome, seed, simulated)
        others = [periods.firsts[design.t != arm] for arm in range(design.n_arms)]
        refits = []
        for arm, refit in enumerate(fit_once(regressions, others, plan.n_jobs)):
            rates = hazards[arm].rates.copy()
            rates[design.t != arm] = rates_of(refit)
            refits.append(replace(hazards[arm], rates=rates))
        fitter.update(repeat, refits=tuple(refits), doubt_of_correction=DOUBT_OF_CORRECTION)


def plain_hazard(design: Design, name: str, weights: Array) -> Hazard:
    """The Kaplan-Meier hazard of one of the `EXITS`, among the rows with these weights."""
    rows, rates = weights > 0, np.ones((design.n, 1))
    turns = _exits(design)[rows] - _AT_A_TIE.index(name)
    own = design.y[rows], turns, weights[rows], rates[rows]
    return Hazard(rates, *fit_baseline(*own, edges=np.array([np.inf])))


def rates_of(chances: Array) -> Array:
    """The cumulative hazard of an interval, from the chance of leaving in it."""
    return -np.log1p(-chances.clip(0, _MOST_CHANCE))


def fit_baseline(
    time: Array, turns: Array, weights: Array, rates: Array, edges: Array
) -> tuple[Array, Array, Array]:
    """The `times`, `baseline` and `starts` at which the rates expect as many exits as there were.

    With equal rates it gives the Kaplan-Meier estimate. ``turns`` is 0 in the rows that this hazard
    struck. At a tied time those with a negative turn have left before, and the others are at risk.
    """
    order = np.lexsort((turns, time))
    time, turns, weights, rates = time[order], turns[order], weights[order], rates[order]
    exits = np.flatnonzero(turns == 0)
    times, firsts, tie = np.unique(time[exits], return_index=True, return_inverse=True)
    first, interval = exits[firsts], np.searchsorted(edges, times)  # all from `first` are at risk
    at_risk = np.cumsum(weights[::-1])[::-1][first]
    mean_rate = np.cumsum((weights[:, None] * rates)[::-1], axis=0)[::-1][first, interval] / at_risk
    share = np.bincount(tie, weights[exits], len(times)) / at_risk
    jumps = -np.log1p(-share.clip(max=1 - 1e-15)) / mean_rate
    for k in np.flatnonzero((share > _HEAVY_TIE) & (share < 1 - 1e-12)):
        risk_set = slice(first[k], None)
        jumps[k] = _solve_tie(rates[risk_set, interval[k]], weights[risk_set], share[k], jumps[k])
    baseline = np.append(0, np.cumsum(jumps))
    return times, baseline, baseline[np.searchsorted(interval, np.arange(len(edges) + 1))]


def _solve_tie(rates: Array, weights: Array, share: float, jump: float) -> float:
    """The jump that takes this share of a risk set, by Newton's method from below."""
    for _ in range(_NEWTON_STEPS):
        staying = weights * np.exp(-rates * jump)
        jump += (staying.sum() - (1 - share) * weights.sum()) / (staying @ rates)
    return jump


def _edges(design: Design) -> Array:
    """The ends of intervals in which about equally many leave."""
    smallest = np.bincount(design.t.astype(np.intp)).min()
    count = int(np.clip(smallest // _ROWS_PER_INTERVAL, 2, _MOST_INTERVALS))
    early = design.y[design.y < design.y.max()]  # many may be followed to the very end
    if not len(early):
        return design.y[:1]
    inner = np.quantile(early, np.arange(1, count) / count, method="inverted_cdf")
    return np.unique(np.append(inner, design.y.max()))


def _exits(design: Design) -> Array:
    """How each row left, as a position in `_AT_A_TIE`."""
    is_competing = False if design.competing is None else design.competing > 0
    return np.select([np.asarray(design.event), np.broadcast_to(is_competing, design.n)], [0, 1], 2)


def _exits_to_learn(design: Design, name: str) -> tuple[Array, Array]:
    """Each row's time and whether the hazard struck, with each arm's follow-up cut a little short.

    In the end everyone leaves, often all at once when a study closes. An interval that ran so far
    would have a chance near 1 in every row, and say nothing of whose hazard is the greater.
    """
    ends = np.empty(design.n)
    for arm in range(design.n_arms):
        rows = design.t == arm
        ends[rows] = np.quantile(design.y[rows], _SHARE_LEARNED, method="inverted_cdf")
    is_in_time = design.y < ends if name == "censoring" else design.y <= ends
    return np.minimum(design.y, ends), is_in_time & (_exits(design) == _AT_A_TIE.index(name))


def _medians(time: Array, struck: Array, groups: Array) -> Array:
    """For each row, the median time of the exits in its group, or -inf if there are none."""
    medians = np.full(len(time), -np.inf)
    for group in np.unique(groups[struck]):
        rows = groups == group
        medians[rows] = np.median(time[rows & struck])
    return medians


def _with_period(data: Training, period: Array, count: int) -> Training:
    """The interval as the first column, for trends and trees, and as a factor in the last ones."""
    indicators = 1.0 * (period[:, None] == np.arange(count))
    return data.after(1.0 * period, "interval").with_factor(indicators)


def _in_every_interval(count: int, ensemble: Ensemble, X: Array, rows: Array) -> Array:
    """At the first row of each person, the predictions for all intervals; zeros at the others."""
    values = np.zeros((len(rows), count))
    is_first = X[rows, 0] == 0
    people = X[rows[is_first]]
    for period in range(count):
        people[:, 0], people[:, -count:] = period, np.arange(count) == period
        values[is_first, period] = ensemble.predict(people)
    return values
