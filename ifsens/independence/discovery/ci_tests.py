"""Statistics of conditional independence (CI), x ⊥ y | S, with the conventions of R's micd.

Continuous columns alone get Fisher's z, factors alone get G², and a mixture gets the likelihood
ratio of the conditional Gaussian model (Andrews, Ramsey and Cooper 2018). All come back on the
chi-square scale. A *cell* is the rows that share one combination of the levels of some factors.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ifsens.common.typing import Array

# The share of a column's variance below which what a regression leaves over counts as rounding.
NEGLIGIBLE = 1e-11
# With k continuous columns, a cell of at most k + SMALL_CELL rows gets no covariance of its own.
SMALL_CELL = 5
_ROWS_PER_DF = 10  # G² needs this many rows for each degree of freedom
_MAX_CORRELATION = 0.9999999  # keeps Fisher's z finite
_ROUNDING = 1e-6  # a statistic this little below zero counts as zero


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
            if factor:
                columns.append(pd.factorize(column)[0])
            else:
                columns.append(_centred(column.to_numpy(float)))
            is_factor.append(factor)
        return cls(tuple(columns), tuple(is_factor))

    @property
    def n(self) -> int:
        return len(self.columns[0])

    def factors(self, variables: Iterable[int]) -> list[int]:
        return [v for v in variables if self.is_factor[v]]

    def continuous(self, variables: Iterable[int]) -> list[int]:
        return [v for v in variables if not self.is_factor[v]]

    def levels(self, factor: int) -> int:
        return int(self.columns[factor].max()) + 1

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
        """Some rows of some columns. The columns and the factors' levels are numbered afresh."""
        columns = []
        for v in variables:
            values = self.columns[v][rows]
            columns.append(pd.factorize(values)[0] if self.is_factor[v] else values)
        return Sample(tuple(columns), tuple(self.is_factor[v] for v in variables))


def _centred(values: Array) -> Array:
    # A power of two rescales without rounding, so that ties stay ties and nothing overflows.
    centred = values - np.median(values)
    _, exponent = np.frexp(np.abs(centred).max())
    return np.ldexp(centred, -exponent)


class Span:
    """The linear span of a constant and of the columns added so far, by Gram-Schmidt."""

    def __init__(self, n: int, columns: Iterable[Array] = ()) -> None:
        self._orthonormal = np.empty((n, 0))
        for column in columns:
            self.add(column)

    @property
    def rank(self) -> int:
        return self._orthonormal.shape[1]

    def residual(self, values: Array) -> Array | None:
        """The unit vector along what the span leaves unexplained, or None if nothing is left."""
        if np.ptp(values) == 0:
            return None
        residual = values - values.mean()
        residual = residual / np.abs(residual).max()
        total = residual @ residual
        for _ in range(2):  # the second pass removes the rounding error of the first
            residual = residual - self._orthonormal @ (self._orthonormal.T @ residual)
        unexplained = residual @ residual
        return residual / np.sqrt(unexplained) if unexplained > NEGLIGIBLE * total else None

    def add(self, values: Array) -> bool:
        """Extend the span, and say whether the column was new to it."""
        direction = self.residual(values)
        if direction is not None:
            self._orthonormal = np.column_stack([self._orthonormal, direction])
        return direction is not None


class Statistic(NamedTuple):
    value: float  # NaN where it is undefined
    df: float
    sparse: bool = False  # most rows are in cells too small to show a dependence

    @property
    def p_value(self) -> float:
        return math.nan if math.isnan(self.value) else float(chdtrc(self.df, max(self.value, 0)))

    @property
    def usable(self) -> bool:
        # The two Gaussian models are not nested, so a misfit can push the ratio below zero.
        negative = self.value < -_ROUNDING
        return not (math.isnan(self.value) or negative or self.sparse)


class CIStatistics:
    """The statistics of one sample. Likelihoods are kept, since a search meets each many times."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._fits: dict[frozenset[int], _Fit] = {}

    def __call__(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        is_factor = [self.sample.is_factor[v] for v in (x, y, *given)]
        if not any(is_factor):
            return _fisher_z(self.sample, x, y, given)
        if all(is_factor):
            return self._g_squared(x, y, given)
        return self._likelihood_ratio(x, y, given)

    def _fit(self, *variables: int) -> _Fit:
        key = frozenset(variables)
        if key not in self._fits:
            self._fits[key] = _fit(self.sample, sorted(key))
        return self._fits[key]

    def _likelihood_ratio(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        """Twice the log of L(x, y, S) L(S) / (L(x, S) L(y, S)), for maximised likelihoods L."""
        both = self._fit(x, y, *given)
        only_x = self._fit(x, *given)
        only_y = self._fit(y, *given)
        neither = self._fit(*given)
        value = 2 * (both.log_likelihood - only_x.log_likelihood - only_y.log_likelihood)
        value += 2 * neither.log_likelihood
        df = both.parameters - only_x.parameters - only_y.parameters + neither.parameters
        sparse = both.rows_in_small_cells > self.sample.n / 2
        return Statistic(math.nan if value == -math.inf else value, float(max(df, 1)), sparse)

    def _g_squared(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        value, df, _ = self._likelihood_ratio(x, y, given)
        if self.sample.n < _ROWS_PER_DF * df:
            return Statistic(math.nan, df, sparse=True)
        full = self._fit(x, y, *given)
        # In a conditional test, each empty cell costs a degree of freedom.
        empty = full.parameters - full.occupied_cells if given else 0
        return Statistic(value, max(df - empty, 1))


def _fisher_z(sample: Sample, x: int, y: int, given: Sequence[int]) -> Statistic:
    span = Span(sample.n, [sample.columns[v] for v in given])
    residual_x = span.residual(sample.columns[x])
    residual_y = span.residual(sample.columns[y])
    degrees_of_freedom = sample.n - span.rank - 3  # one over the variance of z
    if residual_x is None or residual_y is None or degrees_of_freedom <= 0:
        return Statistic(math.nan, 1)
    partial_correlation = float(residual_x @ residual_y)
    z = math.atanh(min(abs(partial_correlation), _MAX_CORRELATION))
    return Statistic(degrees_of_freedom * z**2, 1)


class _Fit(NamedTuple):
    log_likelihood: float
    parameters: int  # those of empty cells included
    occupied_cells: int
    rows_in_small_cells: int


def _fit(sample: Sample, variables: Sequence[int]) -> _Fit:
    """Maximise the likelihood of a multinomial for the factors, with a Gaussian in each cell."""
    factors = sample.factors(variables)
    continuous = sample.continuous(variables)
    cells = sample.cells(factors)
    counts = np.bincount(cells)
    log_likelihood = float(counts @ np.log(counts / sample.n))
    if continuous:
        values = np.array([sample.columns[v] for v in continuous]).T
        log_likelihood += _gaussian_part(values, cells, counts)

    k = len(continuous)
    per_cell = 1 + k + k * (k + 1) // 2  # a probability, the means and the covariances
    parameters = math.prod(map(sample.levels, factors)) * per_cell
    rows_in_small_cells = int(counts[counts <= k + SMALL_CELL].sum())
    return _Fit(log_likelihood, parameters, len(counts), rows_in_small_cells)


def _gaussian_part(values: Array, cells: Array, counts: Array) -> float:
    """The normal log-likelihood of the continuous columns; infinite at a singular covariance."""
    k = values.shape[1]
    constant = k * math.log(2 * math.pi)
    scatter = _scatter(values, cells, counts)
    large = counts > k + SMALL_CELL
    log_dets = _log_determinants(scatter[large] / counts[large, None, None])
    total = float(-counts[large] @ (constant + log_dets + k) / 2)
    if large.all():
        return total
    # A small cell keeps its own mean, and borrows the covariance of all rows.
    pooled = _scatter(values, np.zeros_like(cells), np.array([len(cells)])) / len(cells)
    log_det = float(_log_determinants(pooled)[0])
    if log_det == -math.inf:
        return math.inf
    mahalanobis = np.trace(np.linalg.solve(pooled[0], scatter[~large].sum(axis=0)))
    return total - float(counts[~large].sum() * (constant + log_det) + mahalanobis) / 2


def _scatter(values: Array, cells: Array, counts: Array) -> Array:
    """Sums of squares and products about each cell's mean, of shape (cells, k, k)."""
    # Measured from a row of its own cell, a column that is constant there is exactly zero.
    row_of_cell = np.empty(len(counts), dtype=np.intp)
    row_of_cell[cells] = np.arange(len(cells))
    shifted = (values - values[row_of_cell[cells]]).T
    centred = [column - (np.bincount(cells, column) / counts)[cells] for column in shifted]
    sums = [[np.bincount(cells, a * b) for a in centred] for b in centred]
    return np.array(sums).transpose(2, 0, 1)


def _log_determinants(covariances: Array) -> Array:
    """Minus infinity for a matrix that is singular up to rounding, whatever its units."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = covariances / scale[:, :, None] / scale[:, None, :]
    eigenvalues = np.linalg.eigvalsh(correlations)
    logs = np.log(np.maximum(eigenvalues, NEGLIGIBLE)) + 2 * np.log(scale)
    return np.where(eigenvalues[:, 0] > NEGLIGIBLE, logs.sum(axis=1), -np.inf)
