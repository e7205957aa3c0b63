"""pygam's penalised B-splines, rewritten so that their roughness penalty is a plain ridge."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from pygam.penalties import derivative
from pygam.utils import b_spline_basis

from ifsens._typing import Array
from ifsens.learners.base import some_rows

N_SPLINES = 20
_GRID = 512
_FEWEST_VALUES = 5  # as in R's SL.gam, a column with fewer enters linearly
_SAMPLE = 4000  # rows that are enough to place a basis


@cache
def _table(size: int) -> tuple[Array, Array]:
    """Values and increments, on a grid over [0, 1], of the ``size`` smoothest penalised curves."""
    grid = np.linspace(0, 1, _GRID + 1)
    splines = b_spline_basis(grid, np.array([0.0, 1.0]), N_SPLINES, sparse=False, periodic=False)
    roughness, curves = np.linalg.eigh(derivative(N_SPLINES, None).toarray())
    kept = slice(2, 2 + size)  # the first two are the constant and the line, which cost nothing
    values = splines @ (curves[:, kept] / np.sqrt(roughness[kept]))
    return values, np.diff(values, axis=0)


@dataclass(frozen=True, eq=False)
class Splines:
    """Nonlinear terms for the columns that have enough values; they level off far from the data."""

    columns: Array
    low: Array
    high: Array
    size: int  # terms per column
    reach: float  # how far past low and high, as a share of the gap, terms go on as lines

    @classmethod
    def of(cls, X: Array, size: int, most_terms: int, reach: float = 0.0) -> Splines:
        ordered = np.sort(X[some_rows(len(X), _SAMPLE)], axis=0)
        trim = len(ordered) // 200
        low, high = ordered[trim], ordered[-1 - trim]
        distinct = 1 + (ordered[1:] > ordered[:-1]).sum(axis=0)
        columns = np.flatnonzero((distinct >= _FEWEST_VALUES) & (high > low))
        size = max(1, min(size, most_terms // max(len(columns), 1)))
        return cls(columns, low[columns], high[columns], size, reach)

    def expand(self, X: Array) -> Array:
        """The terms, of shape (rows, columns, size)."""
        values, increments = _table(self.size)
        share = (X[:, self.columns] - self.low) / (self.high - self.low)
        position = np.clip(share, -self.reach, 1 + self.reach) * _GRID
        cell = position.astype(np.intp).clip(0, _GRID - 1)
        terms = increments.take(cell, axis=0)
        terms *= (position - cell)[:, :, None]
        terms += values.take(cell, axis=0)
        return terms
