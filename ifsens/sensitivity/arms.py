"""The score for E[Y(t)] that all the models of two arms have in common."""

from __future__ import annotations

import numpy as np

from ifsens.common.typing import Array
from ifsens.design import Design
from ifsens.nuisances.outcomes import Function, Outcome


def arm_score(outcome: Outcome, unseen: Array, residual: Function) -> tuple[Array, Array]:
    """The score A Y + (1 - A) unseen + A (1 - p) / p * residual(Y), and its plug-in mean given X.

    ``unseen`` is the model's mean of Y(t) among the rows outside the arm, given X. The
    ``residual`` corrects its estimate, and has mean zero if the outcome's fitted law is right.
    """
    design, nuisances, arm = outcome.design, outcome.nuisances, outcome.arm
    inside = design.t == arm
    p = nuisances.probability_of(arm)
    expected = p * outcome.mean + (1 - p) * unseen
    residuals = np.where(inside, outcome.read(residual, centred=True), 0)
    if not nuisances.balances:
        return np.where(inside, outcome.values + (1 - p) / p * residuals, unseen), expected
    balance = nuisances.balances[arm]
    explained = balance.explain(design, residuals)
    left = residuals - explained
    inflated = balance.inflation * balance.weights * left
    correction = with_mean_of(design, inflated, balance.odds * left, nuisances.kept)
    return np.where(inside, outcome.values, unseen + explained) + correction, expected


def with_mean_of(design: Design, values: Array, other: Array, kept: Array | None = None) -> Array:
    """Values whose spread gives the right variance, shifted to the mean that gives the estimate."""
    weights = design.units.weights if kept is None else design.units.weights * kept
    return values + weights @ (other - values) / weights.sum()
