"""How rows count: their sampling weights, and the clusters in which they were drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ifsens._typing import Array


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of a sample: its clusters if it has any, or else its rows."""

    weights: Array  # (n,) with mean one in the whole sample
    cluster: Array | None = None  # (n,) codes from 0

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
        if self.cluster is None:
            return Units(self.weights[rows])
        return Units(self.weights[rows], np.unique(self.cluster[rows], return_inverse=True)[1])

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
        totals = self.totals(influence - self.mean(influence))
        return np.einsum("ij,ij->j", totals, totals) / self.weights.sum() ** 2

    def design_effect(self, residual: Array) -> float:
        """By what factor, at least 1, weights and clusters inflate the variance of a mean."""
        totals = self.weights * residual
        independent = totals @ residual * self.weights.mean()
        if self.cluster is not None:
            totals = np.bincount(self.cluster, totals)
        return max(float(totals @ totals / independent), 1.0) if independent > 0 else 1.0


def effective_size(weights: Array) -> float:
    """Kish's count of equally weighted rows that would give a mean as precise."""
    if not weights.max() > 0:
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
