"""The outcome models' errors, estimated by fitting them once more to simulated outcomes.

The fitted regression plays the truth, so this sees the learners' noise and the part of their
smoothing that shows in a second pass. It cannot see what they are unable to fit at all.
"""

from dataclasses import replace

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.learners.ensembles.crossfit import fit_once
from ifsens.learners.training import Scaling, Training
from ifsens.nuisances.regressions import Inputs, outcome_regressions

REFIT_STREAM = 9  # of random numbers
# A bias found from one refit is noisy, and too small by what the learners cannot fit. Where the
# truth is known, those two errors together are about this share of it.
DOUBT_OF_CORRECTION = 0.7


def outcome_errors(inputs: Inputs, observed: Array, means: list[Array]) -> tuple[Array, ...]:
    """Per arm, a draw of its regression's error at the other arms' rows, and 0 at its own."""
    design, data, plan, _, seed = inputs
    simulated = simulate(data, design.of_own_arm(means), child_seed(seed, 0))
    regressions = outcome_regressions(inputs._replace(data=simulated), observed)
    others = [np.flatnonzero(design.t != arm) for arm in range(design.n_arms)]
    errors = np.zeros((design.n_arms, design.n))
    for arm, refitted in enumerate(fit_once(regressions, others, plan.n_jobs)):
        errors[arm, others[arm]] = refitted - means[arm][others[arm]]
    return tuple(errors)


def simulate(data: Training, mean: Array, seed: int) -> Training:
    """The same rows, with new outcomes that have the given mean in the weighted population."""
    y, units, rng = data.y, data.units, np.random.default_rng(seed)
    if not data.binary:
        signs = rng.choice([-1.0, 1.0], units.count)  # the wild bootstrap, by whole clusters
        return replace(data, y=mean + signs[units.ids] * (y - mean))
    # Where rows were sampled by their outcome, the weight must change with it. An event drawn for
    # a control's large weight would make the refit far noisier than the fit.
    ratio = _weight_ratio(data, mean)
    chance = mean if ratio == 1 else mean / (mean + ratio * (1 - mean))  # in the sample
    # This is a Bernoulli draw, written so that it does not matter which label is 1.
    agrees = rng.random(len(y)) < np.where(y == 1, chance, 1 - chance)
    new = np.where(agrees, y, 1 - y)
    return replace(data, y=new, units=replace(units, weights=units.weights * ratio ** (new - y)))


def _weight_ratio(data: Training, mean: Array) -> float:
    """The weight of an event over that of a non-event, among rows with the same covariates."""
    rows = np.flatnonzero(data.units.weights > 0)
    log_weights = np.log(data.units.weights[rows])
    if np.ptp(log_weights) == 0:
        return 1.0
    X = data.X[rows][:, data.own_columns]
    columns = np.column_stack(
        [data.y[rows], mean[rows], np.ones(len(rows)), Scaling.of(X).apply(X)]
    )
    return float(
        np.exp(np.linalg.lstsq(columns.T @ columns, log_weights @ columns, rcond=None)[0][0])
    )
