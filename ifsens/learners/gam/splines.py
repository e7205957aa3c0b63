"""pygam's penalised B-splines, rewritten so that their roughness penalty is a plain ridge."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pygam

from ifsens.common.typing import Array
from ifsens.learners.training import some_rows

N_SPLINES = 20
GRID = 512  # cells of the table in which splines are interpolated
_FEWEST_VALUES = 5  # as in R's SL.gam, a column with fewer enters linearly
_SAMPLE = 4000  # rows that are enough to place a basis
_TRIM = 200  # one row in so many, at each end, lies outside a column's usual range


@cache
def spline_table(size: int) -> tuple[Array, Array]:
    """Values and increments, on a grid over [0, 1], of the ``size`` smoothest penalised curves."""
    grid = np.linspace(0, 1, GRID + 1)[:, None]
    term = pygam.s(0, n_splines=N_SPLINES, lam=1.0)
    term.compile(grid)
    roughness, curves = np.linalg.eigh(term.build_penalties().toarray())
    kept = slice(2, 2 + size)  # the first two are the constant and the line, which cost nothing
    values = term.build_columns(grid).toarray() @ (curves[:, kept] / np.sqrt(roughness[kept]))
    return values, np.diff(values, axis=0)


@dataclass(frozen=True, eq=False)
class Splines:
    """Curves in the columns that have enough values; they level off far from the data."""

    columns: Array
    low: Array
    high: Array
    kept: Array  # (columns, size): which of each column's terms are used, the smoothest first
    reach: float  # how far past low and high, as a share of the gap, terms go on as lines

    @classmethod
    def of(cls, X: Array, size: int, most_terms: int, reach: float = 0.0) -> Splines:
        ordered = np.sort(X[some_rows(len(X), _SAMPLE)], axis=0)
        trim = len(ordered) // _TRIM
        low, high = ordered[trim], ordered[-1 - trim]
        distinct = 1 + (ordered[1:] > ordered[:-1]).sum(axis=0)
        columns = np.flatnonzero((distinct >= _FEWEST_VALUES) & (high > low))
        size = max(1, min(size, most_terms // max(len(columns), 1)))
        kept = np.ones((len(columns), size), dtype=bool)
        return cls(columns, low[columns], high[columns], kept, reach)

    @property
    def size(self) -> int:
        return self.kept.shape[1]

    @property
    def owners(self) -> Array:
        """For each term, the position of its column among `columns`."""
        return np.nonzero(self.kept)[0]

    def take(self, kept: Array) -> Splines:
        """Only the terms flagged in a (columns, size) mask."""
        used = kept.any(axis=1)
        return Splines(self.columns[used], self.low[used], self.high[used], kept[used], self.reach)

    def locate(self, scaled: Array) -> tuple[Array, Array]:
        """Each value's cell of `spline_table`, and how far along it lies, as (columns, rows)."""
        share = (scaled[:, self.columns] - self.low) / (self.high - self.low)
        position = np.clip(share.T, -self.reach, 1 + self.reach, order="C") * GRID
        cell = position.astype(np.intp).clip(0, GRID - 1)
        return cell, position - cell

    def expand(self, scaled: Array) -> Array:
        values, increments = spline_table(self.size)
        cell, along = self.locate(scaled)
        terms = np.empty((self.kept.sum(), len(scaled)))
        for term, (j, order) in zip(terms, np.argwhere(self.kept), strict=True):
            term[:] = values[:, order].take(cell[j]) + along[j] * increments[:, order].take(cell[j])
        return terms.T
