"""The hazards of the event and of censoring, given the covariates, in each arm.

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

    def survival(self, time: ArrayLike, just_before: bool = False) -> Array:
        """Each row's chance of lasting beyond one time, or beyond a time of its own."""
        jumps = np.searchsorted(self.times, time, side="left" if just_before else "right")
        within = np.clip(self.baseline[jumps, None] - self.starts[:-1], 0, np.diff(self.starts))
        return np.exp(-np.minimum((self.rates * within).sum(axis=1), _CERTAIN))


@dataclass(frozen=True, eq=False)
class PersonPeriods:
    """A row for each person in each interval that they entered, for the event or for censoring."""

    design: Design
    censoring: bool
    edges: Array  # the end of each interval
    person: Array
    period: Array
    by_arm: ByArm

    @classmethod
    def of(cls, design: Design, data: Training, folds: Array, censoring: bool) -> PersonPeriods:
        edges = _edges(design)
        time, struck = _exits_to_learn(design, censoring)
        last = np.searchsorted(edges, time)
        person = np.arange(design.n).repeat(last + 1)
        period = np.arange(len(person)) - (np.cumsum(last + 1) - last - 1)[person]
        is_last = period == last[person]
        # Whoever left for the other reason counts as having lasted the interval if they were there
        # for most of their arm's exits in it, and is left out of it otherwise: the actuarial rule.
        typical = _medians(time, struck, design.t * len(edges) + last)
        lasted = time > typical if censoring else time >= typical
        usable = (~is_last | (struck | lasted)[person]) & design.training_rows[person]
        stacked = replace(data.take(person), y=1.0 * (is_last & struck[person]))
        stacked = _with_period(stacked, period, len(edges))
        name = "censoring" if censoring else "hazard"
        by_arm = ByArm(name, stacked, design.t[person], usable, folds[person])
        return cls(design, censoring, edges, person, period, by_arm)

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
        struck = (np.asarray(design.event) != self.censoring)[inside]
        own = design.y[inside], struck, design.units.weights[inside], rates[inside]
        return Hazard(rates, *fit_baseline(*own, self.edges, self.censoring))


def add_hazards(fitter: Fitter, censoring: bool) -> None:
    """Fit each arm's hazard, of the event or of censoring, in every repeat."""
    library = fitter.plan.treatment if censoring else fitter.plan.outcome
    periods, work = [], []
    for each in fitter.repeats:
        periods.append(PersonPeriods.of(fitter.design, fitter.data, each.folds, censoring))
        work.append(periods[-1].regressions(library, child_seed(each.seed, _STREAM, censoring)))
    for repeat, values in enumerate(fitter.cross_fit(work, periods[0].own_chances)):
        hazards = tuple(periods[repeat].hazard(arm, v) for arm, v in enumerate(values.values()))
        fits = fitter.repeats[repeat].outcome_fits | {periods[repeat].by_arm.name: hazards}
        fitter.update(repeat, outcome_fits=fits)


def refit_event_hazards(fitter: Fitter) -> None:
    """Per arm, its hazard with the other arms' rows given rates learned from simulated events."""
    design, plan = fitter.design, fitter.plan
    for repeat, each in enumerate(fitter.repeats):
        hazards, seed = each.outcome_fits["hazard"], child_seed(each.seed, REFIT_STREAM)
        periods = PersonPeriods.of(design, fitter.data, each.folds, censoring=False)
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


def rates_of(chances: Array) -> Array:
    """The cumulative hazard of an interval, from the chance of leaving in it."""
    return -np.log1p(-chances.clip(0, _MOST_CHANCE))


def fit_baseline(
    time: Array, struck: Array, weights: Array, rates: Array, edges: Array, censoring: bool
) -> tuple[Array, Array, Array]:
    """The `times`, `baseline` and `starts` at which the rates expect as many exits as there were.

    With equal rates it gives the Kaplan-Meier estimate. At a tied time, events come first.
    """
    order = np.lexsort((struck == censoring, time))
    time, struck, weights, rates = time[order], struck[order], weights[order], rates[order]
    exits = np.flatnonzero(struck)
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


def _exits_to_learn(design: Design, censoring: bool) -> tuple[Array, Array]:
    """Each row's time and whether the hazard struck, with each arm's follow-up cut a little short.

    In the end everyone leaves, often all at once when a study closes. An interval that ran so far
    would have a chance near 1 in every row, and say nothing of whose hazard is the greater.
    """
    ends = np.empty(design.n)
    for arm in range(design.n_arms):
        rows = design.t == arm
        ends[rows] = np.quantile(design.y[rows], _SHARE_LEARNED, method="inverted_cdf")
    event = np.asarray(design.event)
    struck = ~event & (design.y < ends) if censoring else event & (design.y <= ends)
    return np.minimum(design.y, ends), struck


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
