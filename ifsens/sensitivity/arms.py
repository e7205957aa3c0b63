"""The score for E[Y(t)] that the tilt and the marginal model have in common."""

from __future__ import annotations

from ifsens._typing import Array
from ifsens.design import Design
from ifsens.learners.nuisances import Nuisances


def arm_score(
    design: Design, nuisances: Nuisances, arm: int, unseen: Array, residual: Array
) -> tuple[Array, Array]:
    """The score A Y + (1 - A) unseen + A (1 - p) / p * residual, and its plug-in mean given X.

    ``unseen`` is the model's E[Y(t) | X, T = 1 - t], and ``residual`` corrects its estimate.
    """
    inside, p = design.t == arm, nuisances.probability_of(arm)
    score = inside * (design.y + (1 - p) / p * residual) + ~inside * unseen
    return score, p * nuisances.laws[arm].mean + (1 - p) * unseen
