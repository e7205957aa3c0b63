"""Appendix C: marginalizing a fitted f(A, B, S) by predicting it on pairs of rows."""

from collections.abc import Callable

import numpy as np

from ifsens.common.typing import Array
from ifsens.projection.marginal import orthonormal_span

Predict = Callable[[Array], Array]


def interaction_part(
    predict: Predict, X: Array, left: slice, right: slice, design: Array, weights: Array
) -> Array:
    """Compute f - E[f | A, S] - E[f | B, S] + E[f | S] on a block of rows.

    For row i, E[f | A, S] is the fit at S_i of a regression of f(A_i, B_l, S_l) on the design,
    over all rows l. Every one of those regressions has the same hat matrix.

    ``predict`` is f, of rows like those of ``X``: the columns of A (at ``left``), then B (at
    ``right``), then S. ``design`` holds the regressors in S, with an intercept. It, ``weights``
    and the result have an entry for each row of ``X``.
    """
    span = orthonormal_span(design, weights)
    hat = span @ (span * weights[:, None]).T
    left_fixed = _hold_fixed(predict, X, left)
    # Without S, f(A_l, B_i) is the same table of pairs read the other way.
    unconditional = right.stop == X.shape[1]
    right_fixed = left_fixed.T if unconditional else _hold_fixed(predict, X, right)

    f = left_fixed.diagonal()
    given_a_and_s = (hat * left_fixed).sum(axis=1)
    given_b_and_s = (hat * right_fixed).sum(axis=1)
    given_s = hat @ given_b_and_s
    return f - given_a_and_s - given_b_and_s + given_s


def _hold_fixed(predict: Predict, X: Array, side: slice) -> Array:
    """Entry (i, l) is f at row l with one side taken from row i. Repeats are predicted once."""
    without_side = X.copy()
    without_side[:, side] = 0
    held, held_of_row = _distinct(X[:, side])
    others, others_of_row = _distinct(without_side)
    pairs = np.tile(others, (len(held), 1))
    pairs[:, side] = held.repeat(len(others), axis=0)
    table = predict(pairs).reshape(len(held), len(others))
    return table[np.ix_(held_of_row, others_of_row)]


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and the position of each row among them."""
    values, positions = np.unique(rows, axis=0, return_inverse=True)
    return values, positions.ravel()
