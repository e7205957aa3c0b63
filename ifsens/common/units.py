"""How rows count: their sampling weights, and the clusters in which they were drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ifsens.common.typing import Array


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of a sample: its clusters if it has any, or else its rows."""

    weights: Array  # (n,) with mean one in the whole sample
    cluster: Array | None = None  # (n,) codes from 0
    # A sampling design, which brings a small-sample factor and degrees of freedom:
    strata: Array | None = None  # (n,) codes from 0
    sampled: Array | None = None  # units drawn in each stratum, those without rows here included

    @classmethod
    def of(cls, n: int, weights: Array | None = None, cluster: Array | None = None) -> Units:
        return cls(np.ones(n) if weights is None else weights / weights.mean(), cluster)

    @property
    def ids(self) -> Array:
        """The unit of each row."""
        return np.arange(len(self.weights)) if self.cluster is None else self.cluster

    @property
    def count(self) -> int:
        return len(self.weights) if self.cluster is None else int(self.cluster.max()) + 1

    def take(self, rows: Array | slice) -> Units:
        """Some of the rows, as a sample of their own without strata."""
        if self.cluster is None:
            return Units(self.weights[rows])
        return Units(self.weights[rows], np.unique(self.cluster[rows], return_inverse=True)[1])

    def unclustered(self) -> Units:
        """The same rows, as if each had been drawn from its stratum on its own."""
        sampled = None if self.strata is None else np.bincount(self.strata)
        return Units(self.weights, None, self.strata, sampled)

    def split(self, rows: Array) -> Units:
        """The same rows without strata, and with each of the masked ones as a unit of its own."""
        if rows.all():
            return Units(self.weights)
        ids = np.where(rows, self.count + np.arange(len(rows)), self.ids)
        return Units(self.weights, np.unique(ids, return_inverse=True)[1])

    def mean(self, values: Array) -> Any:
        """Weighted mean over the first axis."""
        return self.weights @ values / self.weights.sum()

    def totals(self, values: Array) -> Array:
        """Weighted sum of (n, k) values within each unit."""
        if self.cluster is None:
            return values * self.weights[:, None]
        rows = np.arange(len(self.cluster))
        return sparse.csr_matrix((self.weights, (self.cluster, rows))) @ values

    def variance(self, influence: Array) -> Array:
        """Sampling variance of the mean of each column of (n, k) values."""
        deviations = self.deviations(influence)
        return np.einsum("ij,ij->j", deviations, deviations)

    def std_err(self, influence: Array) -> float:
        """Standard error of the mean of (n,) values."""
        return float(np.sqrt(self.variance(influence[:, None])[0]))

    def effective_count(self, rows: Array | bool = True) -> float:
        """How many equally weighted units the masked rows are worth."""
        return effective_size(np.bincount(self.ids, self.weights * rows))

    def deviations(self, influence: Array) -> Array:
        """Rows whose cross-products are the sampling covariance of the columns' means.

        They are the units' totals, measured from the mean of their stratum. This is the variance
        of R's survey package for sampling with replacement, with ``lonely.psu = "adjust"``.
        """
        totals = self.totals(influence - self.mean(influence)) / self.weights.sum()
        if self.sampled is None or self.strata is None:
            return totals
        stratum = np.zeros(self.count, dtype=np.intp)
        sampled = self.sampled[:, None]
        stratum[self.ids] = self.strata
        centres = np.zeros((len(sampled), totals.shape[1]))
        np.add.at(centres, stratum, totals)
        centres = np.where(sampled > 1, centres / sampled, 0)  # a lone unit: from the grand mean
        factor = np.sqrt(sampled / np.maximum(sampled - 1, 1))
        empty = sampled - np.bincount(stratum, minlength=len(sampled))[:, None]  # totals of zero
        present = factor[stratum] * (totals - centres[stratum])
        return np.vstack([present, factor * np.sqrt(empty) * centres])

    def degrees_of_freedom(self, rows: Array | None = None) -> float:
        """Units less strata, among those that hold any of the rows; infinite without a design."""
        if self.strata is None:
            return np.inf
        held = slice(None) if rows is None else rows
        return float(max(len(np.unique(self.ids[held])) - len(np.unique(self.strata[held])), 1))

    def design_effect(self, residual: Array, correlation: float = 1.0) -> float:
        """By what factor, at least 1, weights and clusters inflate the variance of a mean.

        For the slope of a column, give its ``correlation`` within clusters: Moulton's factor.
        """
        totals = self.weights * residual
        independent = totals @ residual * self.weights.mean()
        variance = totals @ totals
        if self.cluster is not None:
            by_cluster = np.bincount(self.cluster, totals)
            variance += correlation * (by_cluster @ by_cluster - variance)
        return max(float(variance / independent), 1.0) if independent > 0 else 1.0

    def largest_correlation(self, columns: Array) -> float:
        """The largest intraclass correlation of a column that varies, from 0 to 1."""
        if (
            self.cluster is None
            or (pairs := np.sum(np.bincount(self.cluster) ** 2) - len(columns)) == 0
        ):
            return 1.0
        centred = columns[:, np.ptp(columns, axis=0) > 0].astype(float)
        centred -= centred.mean(axis=0)
        squares = np.einsum("ij,ij->j", centred, centred)
        totals = Units(np.ones(len(columns)), self.cluster).totals(centred)
        correlations = (np.einsum("ij,ij->j", totals, totals) / squares - 1) * len(columns) / pairs
        return float(min(correlations.max(initial=0), 1))


def effective_size(weights: Array) -> float:
    """Kish's count of equally weighted rows that would give a mean as precise."""
    if not weights.max() > 0:
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def mean_and_sd(values: Array, weights: Array) -> tuple[float, float]:
    """Weighted, with the factor n / (n - 1) in the variance, as in R's svyvar."""
    if (n := len(values)) == 0:
        return np.nan, np.nan
    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights) * n / max(n - 1, 1)
    return float(mean), float(np.sqrt(variance))


def weighted_quantile(values: Array, weights: Array, share: float) -> float:
    """The least value with this share of the weight at or below it."""
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order]) >= share * weights.sum() * (1 - 1e-12)
    return float(values[order][reached.argmax()]) if len(values) else np.nan
