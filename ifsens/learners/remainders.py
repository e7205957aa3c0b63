"""What is left of a column once its curved dependence on the others is taken out.

Products of the columns can build any interaction of their linear combinations. They cannot build
one of a column relative to a curve in the others, such as weight beyond what is usual at that age.
"""

from __future__ import annotations

import numpy as np

from ifsens._typing import Array
from ifsens.learners.base import some_rows
from ifsens.learners.irls import NO_PENALTY, START_PENALTY, fit_tuned, solve

_MOST_LEFT = 0.85  # share of what lines leave of a column that curves may leave, for it to count
_LEAST_LEFT = 1e-3  # share of its variance; below this it is a function of the others
_MOST_REMAINDERS = 6
_SAMPLE = 50_000


def find_remainders(additive: Array, owners: Array, blocks: Array) -> list[Array]:
    """For each column that curves with the others, the combination of terms that is its remainder.

    ``additive`` holds a constant, the standardised columns and their curves. For each of these
    terms, ``owners`` gives the column and ``blocks`` the group that shares a penalty.
    """
    additive = additive[some_rows(len(additive), _SAMPLE)]
    numeric, straight = np.unique(owners[blocks > 1]), blocks <= 1
    gram = additive.T @ additive + np.diag(np.where(straight, 1e-6 * len(additive), START_PENALTY))
    by_lines = _left(gram[np.ix_(straight, straight)], owners[straight], numeric, len(additive))
    by_curves = _left(gram, owners, numeric, len(additive))
    ratio = np.where(by_curves > _LEAST_LEFT, by_curves / by_lines, 1).round(6)
    best = np.argsort(ratio, kind="stable")[:_MOST_REMAINDERS]
    return [
        _remainder(additive, owners, blocks, j) for j in numeric[best[ratio[best] < _MOST_LEFT]]
    ]


def _left(gram: Array, owners: Array, columns: Array, n: int) -> Array:
    """Each column's residual variance, given the terms of all the other columns."""
    # The inverse of a diagonal block of the inverse is that block's residual cross-product.
    inverse, left = solve(gram, np.eye(len(gram))), []
    for column in columns:
        own = np.flatnonzero(owners == column)
        squares = solve(inverse[own][:, own], np.eye(len(own))[0])[0]
        left.append(squares / max(n - len(gram) + len(own), 1))
    return np.array(left)


def _remainder(additive: Array, owners: Array, blocks: Array, column: int) -> Array:
    others, loading = owners != column, np.eye(len(owners))[1 + column]
    penalty = np.where(blocks[others] == 0, NO_PENALTY, START_PENALTY)
    loading[others] -= fit_tuned(
        additive[:, others],
        additive[:, 1 + column],
        np.ones(len(additive)),
        penalty,
        blocks[others],
        binary=False,
        start=np.zeros(len(penalty)),
    )[0]
    return loading / (additive @ loading).std()
