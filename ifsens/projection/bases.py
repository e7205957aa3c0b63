"""Small bases for functions of one covariate or of a set of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ifsens._typing import Array

_WINSOR = 0.005
_RARE = 5  # levels with fewer rows share one contrast
_MOST_CONTRASTS = 40
CONTRASTS_PER_ORDER = 6  # a factor's commonest levels come first
_MOST_PRODUCTS = 60
_NEGLIGIBLE = 1e-9  # variance left in a unit column that counts as none


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns, and the order of each: 0 for the simplest terms, more for curves and products."""

    values: Array  # (n, q)
    orders: Array  # (q,), increasing


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def orthonormalise(values: Array, orders: Array, weights: Array, most: int | None = None) -> Basis:
    """Gram-Schmidt in the given order on columns of about unit size, dropping the redundant."""
    gram = values.T @ (values * (weights / weights.sum())[:, None])
    transform = np.zeros((len(gram), 0))
    kept: list[int] = []
    for j, direction in enumerate(np.eye(len(gram))):
        direction = direction - transform @ (transform.T @ gram[j])
        variance = direction @ gram @ direction
        if variance > _NEGLIGIBLE and len(kept) != most:
            transform = np.column_stack([transform, direction / np.sqrt(variance)])
            kept.append(j)
    return Basis(np.asfortranarray(values @ transform), orders[kept])


def centre(values: Array, weights: Array) -> Array:
    return values - weights @ values / weights.sum()


def variable_basis(column: pd.Series, weights: Array) -> Basis:
    """Contrasts for a factor; for a number, a winsorised line and smooth terms of its rank."""
    if is_factor(column):
        return _contrasts(pd.factorize(column)[0], weights)
    levels, codes, counts = np.unique(column.to_numpy(), return_inverse=True, return_counts=True)
    n = len(codes)
    size = int(np.clip(n**0.18, 2, 6))
    if len(levels) <= min(8, n / 50):  # a few well-filled values get a complete basis
        size = max(size, len(levels) - 1)
    rank = (counts.cumsum() - counts / 2) / n
    line = levels.clip(*levels[np.searchsorted(counts.cumsum(), [_WINSOR * n, (1 - _WINSOR) * n])])
    line = line if np.ptp(line) > 0 else levels
    line = (line - line[0]) / (np.std(line[codes]) or 1.0)
    # The even curve comes first: the odd one, half a cosine wave, is close to the line.
    waves = [2, 1, *range(3, size + 1)] if len(levels) > 2 else []
    table = np.column_stack([line, *(np.cos(np.pi * wave * rank) for wave in waves)])
    orders = np.array([0, *(1 + position // 2 for position in range(len(waves)))])
    return orthonormalise(centre(table[codes], weights), orders, weights, size)


def _contrasts(codes: Array, weights: Array) -> Basis:
    counts = np.bincount(codes)
    by_size = np.argsort(-counts, kind="stable")
    common = by_size[counts[by_size] >= _RARE][:_MOST_CONTRASTS]
    indicators = (codes[:, None] == common) / np.sqrt(counts[common] / len(codes))
    return orthonormalise(
        centre(indicators, weights), np.arange(len(common)) // CONTRASTS_PER_ORDER, weights
    )


def set_terms(members: Sequence[Basis]) -> Basis:
    """The members' columns, and as many whole orders of their products as stay few."""
    if len(members) == 1:
        return members[0]
    columns = [
        (m, j, order) for m, basis in enumerate(members) for j, order in enumerate(basis.orders)
    ]
    terms: list[tuple[tuple[int, int, int], ...]] = [(column,) for column in columns]
    room = _MOST_PRODUCTS
    for order in range(1, 4):
        simple = [column for column in columns if column[2] < order]
        if len(simple) > _MOST_PRODUCTS:
            break
        products = [
            term
            for size in range(2, order + 2)
            for term in combinations([c for c in simple if c[2] <= order + 1 - size], size)
            if len({c[0] for c in term}) == size and _order(term) == order
        ]
        room -= len(products)
        if room < 0:
            break
        terms += products
    terms.sort(key=_order)
    values = np.ones((len(members[0].values), len(terms)), order="F")
    for position, term in enumerate(terms):
        for member, j, _ in term:
            values[:, position] *= members[member].values[:, j]
    return Basis(values, np.array([_order(term) for term in terms], dtype=int))


def _order(term: tuple[tuple[int, int, int], ...]) -> int:
    return sum(column[2] for column in term) + len(term) - 1
