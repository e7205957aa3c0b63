"""Small bases for functions of one covariate or of a set of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ifsens.common.typing import Array

CONTRASTS_PER_ORDER = 6  # a factor's commonest levels come first
_MOST_CONTRASTS = 40
_FEWEST_ROWS_IN_LEVEL = 5  # rarer levels are pooled

_WINSORISED_SHARE = 0.005  # of the rows, in each tail
_GROWTH = 0.18  # a continuous covariate gets n^0.18 terms, within the next two bounds
_FEWEST_TERMS, _MOST_TERMS = 2, 6
_MOST_SATURATED_VALUES, _ROWS_PER_SATURATED_VALUE = 8, 50

_MOST_PRODUCTS = 60  # within one set
_HIGHEST_PRODUCT_ORDER = 3
_NEGLIGIBLE_VARIANCE = 1e-9  # left in a column that had a variance of about 1


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns, and the order of each: 0 for the simplest terms, more for curves and products."""

    values: Array  # (n, q)
    orders: Array  # (q,), increasing

    def up_to(self, order: int) -> Array:
        """The columns of at most this order, which come first."""
        return self.values[:, : (self.orders <= order).sum()]


class _Term(NamedTuple):
    """One column in the basis of one member of a set."""

    member: int
    column: int
    order: int


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def centre(values: Array, weights: Array) -> Array:
    """Subtract its weighted mean from each column."""
    return values - weights @ values / weights.sum()


def orthonormalise(values: Array, orders: Array, weights: Array, most: int | None = None) -> Basis:
    """Weighted Gram-Schmidt, from left to right, on columns of about unit size.

    Redundant columns are dropped, and no more than ``most`` are kept.
    """
    gram = values.T @ (values * (weights / weights.sum())[:, None])
    transform = np.zeros((len(gram), 0))
    kept: list[int] = []
    for j, unit_vector in enumerate(np.eye(len(gram))):
        residual = unit_vector - transform @ (transform.T @ gram[j])
        variance = residual @ gram @ residual
        if variance > _NEGLIGIBLE_VARIANCE and len(kept) != most:
            transform = np.column_stack([transform, residual / np.sqrt(variance)])
            kept.append(j)
    return Basis(np.asfortranarray(values @ transform), orders[kept])


def variable_basis(column: pd.Series, weights: Array) -> Basis:
    """A centred, orthonormal basis for functions of one covariate."""
    if is_factor(column):
        return _contrasts(pd.factorize(column)[0], weights)
    return _line_and_cosines(column.to_numpy(), weights)


def _contrasts(codes: Array, weights: Array) -> Basis:
    """Contrasts of a factor's common levels, the commonest first."""
    counts = np.bincount(codes)
    by_size = np.argsort(-counts, kind="stable")
    common = by_size[counts[by_size] >= _FEWEST_ROWS_IN_LEVEL][:_MOST_CONTRASTS]
    indicators = (codes[:, None] == common) / np.sqrt(counts[common] / len(codes))
    orders = np.arange(len(common)) // CONTRASTS_PER_ORDER
    return orthonormalise(centre(indicators, weights), orders, weights)


def _line_and_cosines(x: Array, weights: Array) -> Basis:
    """A winsorised line, and cosines of the rank. Each is computed once per distinct value."""
    distinct, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    n = len(x)
    cumulative = counts.cumsum()
    n_terms = int(np.clip(n**_GROWTH, _FEWEST_TERMS, _MOST_TERMS))
    if len(distinct) <= min(_MOST_SATURATED_VALUES, n / _ROWS_PER_SATURATED_VALUE):
        n_terms = max(n_terms, len(distinct) - 1)  # enough for any function of these few values

    tails = [_WINSORISED_SHARE * n, (1 - _WINSORISED_SHARE) * n]
    low, high = distinct[np.searchsorted(cumulative, tails)]
    line = distinct.clip(low, high) if low < high else distinct
    line = (line - line[0]) / (np.std(line[codes]) or 1.0)

    midrank = (cumulative - counts / 2) / n
    # The U shape comes first, because half a cosine wave is close to the line.
    half_waves = [2, 1, *range(3, n_terms + 1)] if len(distinct) > 2 else []
    cosines = [np.cos(np.pi * count * midrank) for count in half_waves]
    cosine_orders = [1 + position // 2 for position in range(len(cosines))]

    values = np.column_stack([line, *cosines])[codes]
    orders = np.array([0, *cosine_orders])
    return orthonormalise(centre(values, weights), orders, weights, n_terms)


def set_terms(members: Sequence[Basis]) -> Basis:
    """The terms of a set of covariates: its members' own, and their products of low order."""
    if len(members) == 1:
        return members[0]
    terms = [
        _Term(member, column, order)
        for member, basis in enumerate(members)
        for column, order in enumerate(basis.orders)
    ]
    products = [(term,) for term in terms] + _interactions(terms)
    products.sort(key=_order)
    values = np.ones((len(members[0].values), len(products)), order="F")
    for position, product in enumerate(products):
        for term in product:
            values[:, position] *= members[term.member].values[:, term.column]
    return Basis(values, np.array([_order(product) for product in products], dtype=int))


def _interactions(terms: Sequence[_Term]) -> list[tuple[_Term, ...]]:
    """Products of different members' terms: all of an order or none, while they stay few."""
    found: list[tuple[_Term, ...]] = []
    for order in range(1, _HIGHEST_PRODUCT_ORDER + 1):
        if sum(term.order < order for term in terms) > _MOST_PRODUCTS:
            break  # too many even to list
        products = []
        for size in range(2, order + 2):
            candidates = [term for term in terms if term.order + size - 1 <= order]
            for product in combinations(candidates, size):
                if len({term.member for term in product}) == size and _order(product) == order:
                    products.append(product)
        if len(found) + len(products) > _MOST_PRODUCTS:
            break
        found += products
    return found


def _order(product: tuple[_Term, ...]) -> int:
    """The sum of the terms' orders, plus one for each multiplication."""
    return sum(term.order for term in product) + len(product) - 1
