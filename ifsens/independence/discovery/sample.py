"""Columns of numbers and factors, in the form that the tests of independence work on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ifsens._typing import Array

# The share of a column's variance below which what a regression leaves over counts as rounding.
NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Sample:
    """Columns, known by their positions. A factor holds codes from 0, all of which occur."""

    columns: tuple[Array, ...]
    is_factor: tuple[bool, ...]

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Sample:
        """Categorical and two-valued columns become factors."""
        columns, is_factor = [], []
        for _, column in frame.items():
            factor = isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 2
            columns.append(pd.factorize(column)[0] if factor else _centred(column.to_numpy(float)))
            is_factor.append(factor)
        return cls(tuple(columns), tuple(is_factor))

    @property
    def n(self) -> int:
        return len(self.columns[0])

    def factors(self, variables: Iterable[int]) -> list[int]:
        return [v for v in variables if self.is_factor[v]]

    def numbers(self, variables: Iterable[int]) -> list[int]:
        return [v for v in variables if not self.is_factor[v]]

    def levels(self, factor: int) -> int:
        return int(self.columns[factor].max()) + 1

    def matrix(self, numbers: Sequence[int]) -> Array:
        return np.array([self.columns[v] for v in numbers], dtype=float).reshape(-1, self.n).T

    def cells(self, factors: Iterable[int]) -> Array:
        """Codes from 0 for the combinations of levels that occur."""
        codes = np.zeros(self.n, dtype=np.intp)
        for v in factors:
            codes = pd.factorize(codes * self.levels(v) + self.columns[v])[0]
        return codes

    def groups(self, factors: Iterable[int]) -> Iterator[Array]:
        """The rows of each combination of levels that occurs."""
        codes = self.cells(factors)
        order = np.argsort(codes, kind="stable")
        yield from np.split(order, np.cumsum(np.bincount(codes))[:-1])

    def take(self, rows: Array, variables: Sequence[int]) -> Sample:
        """Some rows of some columns, which are numbered afresh."""
        is_factor = tuple(self.is_factor[v] for v in variables)
        parts = (self.columns[v][rows] for v in variables)
        recoded = (pd.factorize(x)[0] if f else x for x, f in zip(parts, is_factor, strict=True))
        return Sample(tuple(recoded), is_factor)


def _centred(values: Array) -> Array:
    # A power of two rescales without rounding, so that ties stay ties and nothing overflows.
    centred = values - np.median(values)
    return np.ldexp(centred, -np.frexp(np.abs(centred).max())[1])


class Span:
    """The linear span of a constant and of the columns added so far."""

    def __init__(self, n: int) -> None:
        self._basis = np.empty((n, 0))

    @property
    def rank(self) -> int:
        return self._basis.shape[1]

    def residual(self, values: Array) -> Array | None:
        """The unit vector along what the span leaves unexplained, or None if nothing is left."""
        if np.ptp(values) == 0:
            return None
        left = values - values.mean()
        left = left / np.abs(left).max()
        total = left @ left
        for _ in range(2):  # the second pass removes the rounding error of the first
            left = left - self._basis @ (self._basis.T @ left)
        return left / np.sqrt(left @ left) if left @ left > NEGLIGIBLE * total else None

    def add(self, values: Array) -> bool:
        """Extend the span, and say whether the column was new to it."""
        direction = self.residual(values)
        if direction is not None:
            self._basis = np.column_stack([self._basis, direction])
        return direction is not None
