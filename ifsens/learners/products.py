"""Choosing the products of columns that an additive model should take in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ifsens._typing import Array
from ifsens.learners.irls import solve, weighted_gram

_SHORTLIST, _MOST_CHOSEN = 30, 4
_MOST_ROWS = 50_000  # a product too weak to show in so many is left to the forest


@dataclass(frozen=True, eq=False)
class Fit:
    """A penalised regression, as a score test needs it."""

    design: Array
    penalty: Array
    information: Array  # the working weights
    residual: Array  # times the sampling weights


def screen_products(
    factors: Array, fit: Fit, known: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """The pairs of factors whose product passes a robust score test, allowing for their number."""
    rows = slice(None, None, 1 + len(factors) // _MOST_ROWS)
    factors, design, residual = factors[rows], fit.design[rows], fit.residual[rows, None]
    first, second = _shortlist(factors, residual, known)
    if not len(first):
        return []
    # What the model already explains of a product would hide the rest, so it is taken out.
    products, information = factors[:, first] * factors[:, second], fit.information[rows]
    gram = weighted_gram(design, information) + np.diag(fit.penalty)
    scores = residual * (
        products - design @ solve(gram, design.T @ (products * information[:, None]))
    )
    statistic = (scores.sum(axis=0) ** 2 / ((scores**2).sum(axis=0) + 1e-9)).round(6)
    width = factors.shape[1]
    threshold = 2 * np.log(width * (width - 1) / 2) + 4
    best = np.argsort(-statistic, kind="stable")[:_MOST_CHOSEN]
    return [(int(first[j]), int(second[j])) for j in best if statistic[j] > threshold]


def _shortlist(
    factors: Array, residual: Array, known: list[tuple[int, int]]
) -> tuple[Array, Array]:
    """The new pairs with the largest raw scores, all found in one matrix product."""
    scores = factors * residual
    statistic = (scores.T @ factors) ** 2 / ((scores**2).T @ factors**2 + 1e-9)
    is_new = np.triu(np.ones(statistic.shape, dtype=bool), 1)
    for pair in known:
        is_new[pair] = False
    first, second = np.nonzero(is_new)
    # Rounded so that equal products tie whatever the units.
    best = np.argsort(-statistic[is_new].round(6), kind="stable")[:_SHORTLIST]
    return first[best], second[best]
