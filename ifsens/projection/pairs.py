"""Appendix C: marginalizing a fitted f(A, B, S) by predicting it on pairs of rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ifsens._typing import Array
from ifsens.projection.marginal import orthonormal_span

Predict = Callable[[Array], Array]


def interaction_part(
    predict: Predict, X: Array, left: slice, right: slice, design: Array, weights: Array
) -> Array:
    """f - E[f | A, S] - E[f | B, S] + E[f | S] on a block of rows, A and B being columns of X.

    For row i, E[f | A, S] is the fit at S_i of a regression of f(A_i, B_l, S_l) on the design,
    over all rows l. Every one of those regressions has the same hat matrix.
    """
    span = orthonormal_span(design, weights)
    hat = span @ (span * weights[:, None]).T
    by_left = _hold_fixed(predict, X, left)
    # Without S, f(A_l, B_i) is the same table of pairs read the other way.
    by_right = by_left.T if right.stop == X.shape[1] else _hold_fixed(predict, X, right)
    given_left, given_right = (hat * by_left).sum(axis=1), (hat * by_right).sum(axis=1)
    return by_left.diagonal() - given_left - given_right + hat @ given_right


def _hold_fixed(predict: Predict, X: Array, side: slice) -> Array:
    """Entry (i, l) is f at row l with one side taken from row i. Repeats are predicted once."""
    rest = X.copy()
    rest[:, side] = 0
    (held, held_at), (others, others_at) = _distinct(X[:, side]), _distinct(rest)
    pairs = np.tile(others, (len(held), 1))
    pairs[:, side] = held.repeat(len(others), axis=0)
    return predict(pairs).reshape(len(held), len(others))[np.ix_(held_at, others_at)]


def _distinct(rows: Array) -> tuple[Array, Array]:
    values, positions = np.unique(rows, axis=0, return_inverse=True)
    return values, positions.ravel()
