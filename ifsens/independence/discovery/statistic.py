"""Statistics for x ⊥ y | S among numbers and factors, with the conventions of R's micd.

Numbers alone get Fisher's z, factors alone get G², and a mixture gets the likelihood ratio of the
conditional Gaussian model (Andrews, Ramsey and Cooper 2018). All come back on the chi-square scale.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ifsens._typing import Array
from ifsens.independence.discovery.sample import NEGLIGIBLE, Sample, Span

SPARE_ROWS = 5  # a cell has its own covariance if it has more rows than this, plus one per number
_ROWS_PER_DF = 10  # G² needs this many
_MAX_CORRELATION = 0.9999999


class Statistic(NamedTuple):
    value: float  # NaN where it is undefined
    df: float
    sparse: bool = False  # most rows are in cells too small to show a dependence

    @property
    def p_value(self) -> float:
        return math.nan if math.isnan(self.value) else float(chdtrc(self.df, max(self.value, 0)))

    @property
    def negative(self) -> bool:
        """The two Gaussian models are not nested, so a misfit can push the ratio below zero."""
        return self.value < -1e-6


UNDEFINED = Statistic(math.nan, 1)


class Statistics:
    """The tests on one sample. Likelihoods are kept, since a search meets each many times."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._fits: dict[frozenset[int], _Fit] = {}

    def __call__(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        kinds = {self.sample.is_factor[v] for v in (x, y, *given)}
        if kinds == {False}:
            return _fisher_z(self.sample, x, y, given)
        if kinds == {True}:
            return self._g_squared(x, y, given)
        return self._likelihood_ratio(x, y, given)

    def _fit(self, *variables: int) -> _Fit:
        key = frozenset(variables)
        if key not in self._fits:
            self._fits[key] = _fit(self.sample, sorted(key))
        return self._fits[key]

    def _likelihood_ratio(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        both, one, other, neither = (self._fit(*more, *given) for more in ((x, y), (x,), (y,), ()))
        value = 2 * (both.log_likelihood - one.log_likelihood - other.log_likelihood)
        value += 2 * neither.log_likelihood
        df = both.parameters - one.parameters - other.parameters + neither.parameters
        sparse = both.thin_rows > self.sample.n / 2
        return Statistic(math.nan if value == -math.inf else value, float(max(df, 1)), sparse)

    def _g_squared(self, x: int, y: int, given: Sequence[int]) -> Statistic:
        value, df, _ = self._likelihood_ratio(x, y, given)
        if self.sample.n < _ROWS_PER_DF * df:
            return Statistic(math.nan, df, sparse=True)
        full = self._fit(x, y, *given)
        empty = full.parameters - full.occupied if given else 0
        return Statistic(value, max(df - empty, 1))


def _fisher_z(sample: Sample, x: int, y: int, given: Sequence[int]) -> Statistic:
    span = Span(sample.n)
    for v in given:
        span.add(sample.columns[v])
    a, b = (span.residual(sample.columns[v]) for v in (x, y))
    spare = sample.n - span.rank - 3
    if a is None or b is None or spare <= 0:
        return UNDEFINED
    return Statistic(spare * math.atanh(min(abs(float(a @ b)), _MAX_CORRELATION)) ** 2, 1)


class _Fit(NamedTuple):
    log_likelihood: float
    parameters: int  # those of empty cells included
    occupied: int
    thin_rows: int


def _fit(sample: Sample, variables: Sequence[int]) -> _Fit:
    """Maximise the likelihood of a multinomial for the factors, with a Gaussian in each cell."""
    factors, numbers = sample.factors(variables), sample.numbers(variables)
    k, cells = len(numbers), sample.cells(factors)
    counts = np.bincount(cells)
    log_likelihood = float(counts @ np.log(counts / sample.n))
    if numbers:
        log_likelihood += _gaussian_part(sample.matrix(numbers), cells, counts)
    parameters = math.prod(map(sample.levels, factors)) * (k * (k + 1) // 2 + k + 1)
    return _Fit(
        log_likelihood, parameters, len(counts), int(counts[counts <= k + SPARE_ROWS].sum())
    )


def _gaussian_part(values: Array, cells: Array, counts: Array) -> float:
    k = values.shape[1]
    scatter = _scatter(values, cells, counts)
    large = counts > k + SPARE_ROWS
    log_dets = _log_determinants(scatter[large] / counts[large, None, None])
    total = float(-counts[large] @ (k * math.log(2 * math.pi) + log_dets + k) / 2)
    if large.all():
        return total
    # A small cell keeps its own mean, and borrows the covariance of all rows.
    pooled = _scatter(values, np.zeros_like(cells), np.array([len(cells)])) / len(cells)
    log_det = float(_log_determinants(pooled)[0])
    if log_det == -math.inf:
        return math.inf
    distance = np.trace(np.linalg.solve(pooled[0], scatter[~large].sum(axis=0)))
    return (
        total - float(counts[~large].sum() * (k * math.log(2 * math.pi) + log_det) + distance) / 2
    )


def _scatter(values: Array, cells: Array, counts: Array) -> Array:
    """Sums of squares and products about each cell's mean, of shape (cells, k, k)."""
    # Measured from a row of its own cell, a column that is constant there is exactly zero.
    member = np.empty(len(counts), dtype=np.intp)
    member[cells] = np.arange(len(cells))
    shifted = (values - values[member[cells]]).T
    centred = [column - (np.bincount(cells, column) / counts)[cells] for column in shifted]
    sums = [[np.bincount(cells, a * b) for a in centred] for b in centred]
    return np.array(sums).transpose(2, 0, 1)


def _log_determinants(covariances: Array) -> Array:
    """Minus infinity for a matrix that is singular up to rounding, whatever its units."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    eigenvalues = np.linalg.eigvalsh(covariances / scale[:, :, None] / scale[:, None, :])
    logs = np.log(np.maximum(eigenvalues, NEGLIGIBLE)) + 2 * np.log(scale)
    return np.where(eigenvalues[:, 0] > NEGLIGIBLE, logs.sum(axis=1), -np.inf)
