"""What is left of a column once its curved dependence on the others is taken out.

Products of the columns can build any interaction of their linear combinations. They cannot build
one of a column relative to a curve in the others, such as weight beyond what is usual at that age.
"""

from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.learners.gam.splines import Splines
from ifsens.learners.irls import FIXED, NO_PENALTY, START_PENALTY, Ridge, fit_tuned, solve
from ifsens.learners.training import some_rows

_MOST_LEFT = 0.85  # share of what lines leave of a column that curves may leave, for it to count
_LEAST_LEFT = 1e-3  # share of its variance; below this it is a function of the others
_MOST_REMAINDERS = 6
_MOST_COLUMNS = 15  # among more, the search costs more time than all the rest of the fit
_SAMPLE = 10_000


@dataclass(frozen=True, eq=False)
class Remainders:
    """Standardised residuals of columns, each from an additive model in all the others."""

    splines: Splines
    loadings: Array  # on a constant, the columns and their splines

    def expand(self, scaled: Array) -> Array:
        return _additive_terms(scaled, self.splines) @ self.loadings


def find_remainders(scaled: Array, splines: Splines) -> Remainders | None:
    """The remainders of the columns that curve with the others, if there are any."""
    p, numeric = scaled.shape[1], splines.columns
    if p > _MOST_COLUMNS or len(numeric) < 2:
        return None
    terms = _additive_terms(scaled[some_rows(len(scaled), _SAMPLE)], splines)
    owners = np.concatenate([[-1], np.arange(p), numeric[splines.owners]])
    blocks = np.concatenate([[FIXED], np.ones(p, dtype=int), 2 + splines.owners])
    straight = blocks <= 1
    n = len(terms)
    gram = terms.T @ terms + np.diag(np.where(straight, 1e-6 * n, START_PENALTY))
    by_lines = _left(gram[np.ix_(straight, straight)], owners[straight], numeric, n)
    by_curves = _left(gram, owners, numeric, n)
    ratio = np.where(by_curves > _LEAST_LEFT, by_curves / by_lines, 1).round(6)
    best = np.argsort(ratio, kind="stable")[:_MOST_REMAINDERS]
    curved = numeric[best[ratio[best] < _MOST_LEFT]]
    if not len(curved):
        return None
    return Remainders(
        splines, np.column_stack([_loading(terms, owners, blocks, j) for j in curved])
    )


def _additive_terms(scaled: Array, splines: Splines) -> Array:
    return np.hstack([np.ones((len(scaled), 1)), scaled, splines.expand(scaled)])


def _left(gram: Array, owners: Array, columns: Array, n: int) -> Array:
    """Each column's residual variance, given the terms of all the other columns."""
    # The inverse of a diagonal block of the inverse is that block's residual cross-product.
    inverse, left = solve(gram, np.eye(len(gram))), []
    for column in columns:
        own = np.flatnonzero(owners == column)
        squares = solve(inverse[own][:, own], np.eye(len(own))[0])[0]
        left.append(squares / max(n - len(gram) + len(own), 1))
    return np.array(left)


def _loading(terms: Array, owners: Array, blocks: Array, column: int) -> Array:
    """The combination of terms that is one column's remainder."""
    others = owners != column
    start = Ridge.start(
        np.where(blocks == FIXED, NO_PENALTY, START_PENALTY)[others], blocks[others]
    )
    fit = fit_tuned(terms[:, others], terms[:, 1 + column], Units.of(len(terms)), False, start)
    loading = np.eye(len(owners))[1 + column]
    loading[others] -= fit.ridge.coef
    return loading / (terms @ loading).std()
