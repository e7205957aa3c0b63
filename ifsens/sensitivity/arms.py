"""The score for E[Y(t)] that all the models of two arms have in common."""

from __future__ import annotations

import numpy as np

from ifsens._typing import Array
from ifsens.design import Design
from ifsens.nuisances.fitting import Nuisances


def arm_score(
    design: Design, nuisances: Nuisances, arm: int, unseen: Array, residual: Array
) -> tuple[Array, Array]:
    """The score A Y + (1 - A) unseen + A (1 - p) / p * residual, and its plug-in mean given X.

    ``unseen`` is the model's E[Y(t) | X, T = 1 - t], and ``residual`` corrects its estimate.
    """
    inside, p = design.t == arm, nuisances.probability_of(arm)
    expected = p * nuisances.predictions[f"outcome{arm}"] + (1 - p) * unseen
    if not nuisances.balances:
        return np.where(inside, design.y + (1 - p) / p * residual, unseen), expected
    balance = nuisances.balances[arm]
    explained = balance.explain(design, residual)
    left = residual - explained
    correction = with_mean_of(
        design, balance.inflation * balance.weights * left, balance.odds * left
    )
    return np.where(inside, design.y, unseen + explained) + correction, expected


def with_mean_of(design: Design, values: Array, other: Array) -> Array:
    """Values whose spread gives the right variance, shifted to the mean that gives the estimate."""
    return values + design.units.mean(other - values)
