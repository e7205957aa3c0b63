"""The score for E[Y(t)] that all the models of two arms have in common."""

import numpy as np

from ifsens.common.typing import Array
from ifsens.outcomes.base import Function, StandIn


def arm_score(outcome: StandIn, unseen: Array, residual: Function) -> tuple[Array, Array]:
    """The score A Y + (1 - A) unseen + A (1 - p) / p * residual(Y), and its plug-in mean given X.

    ``unseen`` is the model's mean of Y(t) among the rows outside the arm, given X. The
    ``residual`` corrects its estimate, and has mean zero if the outcome's fitted law is right.
    """
    view, arm = outcome.view, outcome.arm
    design, nuisances = view.design, view.nuisances
    inside = design.t == arm
    p = nuisances.probability_of(arm)
    expected = p * outcome.mean + (1 - p) * unseen
    residuals = np.where(inside, outcome.read(residual, centred=True), 0)
    if nuisances.balances:
        balance = nuisances.balances[arm]
        explained = balance.explain(design, residuals, view.weights)
        left = residuals - explained
        inflated = balance.inflation * balance.weights * left
        correction = view.with_mean_of(inflated, balance.odds * left)
        unseen = unseen + explained
    else:
        correction = (1 - p) / p * residuals
    values = np.where(inside, outcome.values, unseen) + correction
    # Outside the arm there is no residual to show the outcome model's error, so a draw stands in.
    error = nuisances.outcome_errors[arm] if nuisances.outcome_errors else 0
    return view.score(values, np.where(inside, outcome.mean, unseen - error), expected)
