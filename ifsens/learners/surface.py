"""A smooth function of all the columns at once, for what sums and products miss.

It is a low-rank Gaussian process: Gaussian bumps at some of the rows, combined so that the
process's prior is a plain ridge.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import chdtrc

from ifsens._typing import Array
from ifsens.learners.base import some_rows
from ifsens.learners.screening import Fit

_CAP = 4.0  # standard deviations at which a column is held
_WIDTH = 0.8  # of a bump, over the rows' root mean square distance from their centre
_LEAST_VARIANCE = 0.02  # keeps near copies of a column from being stretched apart
_LEAST_SLOPE = 1e-3  # keeps a direction that looks flat from vanishing
_JITTER = 1e-6
_LEVEL = 0.1  # generous, because a surface that was not needed is shrunk away
_SAMPLE = 4000  # rows that are enough to place the bumps


@dataclass(frozen=True, eq=False)
class Surface:
    """Terms for standardised columns."""

    metric: Array  # takes the columns to the space in which bumps are round, of width one
    knots: Array
    root: Array  # of the inverse of the knots' kernel matrix

    @classmethod
    def of(cls, scaled: Array, size: int, metric: Array | None = None) -> Surface:
        """At most ``size`` terms. The default metric is Mahalanobis's."""
        rows = np.clip(scaled[some_rows(len(scaled), _SAMPLE)], -_CAP, _CAP)
        if metric is None:
            variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
            metric = axes / np.sqrt(variances + _LEAST_VARIANCE)
        metric = metric / (_WIDTH * np.sqrt(((rows @ metric) ** 2).sum(axis=1).mean()) + 1e-12)
        points = rows @ metric
        # Knots are distinct rows, spaced by their distance from the centre and not by their order.
        keys = np.column_stack([(points**2).sum(axis=1), rows]).round(8)
        order = np.lexsort(keys.T[::-1])
        distinct = order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]
        picks = np.linspace(0, len(distinct) - 1, min(size, len(distinct))).round().astype(int)
        knots = points[distinct[picks]]
        lower = np.linalg.cholesky(_kernel(knots, knots) + _JITTER * np.eye(len(knots)))
        return cls(metric, knots, dtrtri(lower, lower=True)[0].T)

    def expand(self, scaled: Array) -> Array:
        return _kernel(self._points(scaled), self.knots) @ self.root

    def is_needed(self, scaled: Array, fit: Fit) -> bool:
        """A robust score test of the terms' common variance, by Satterthwaite's approximation."""
        scores = fit.scores(self.expand(scaled))
        covariance = scores.T @ scores
        mean, half_variance = covariance.trace(), (covariance**2).sum() + 1e-300
        statistic = (scores.sum(axis=0) ** 2).sum()
        return bool(chdtrc(mean**2 / half_variance, statistic * mean / half_variance) < _LEVEL)

    def focused(self, scaled: Array, coef: Array) -> Surface:
        """A surface that spends its detail on the directions in which this one, fitted, bends."""
        points = self._points(scaled[some_rows(len(scaled), _SAMPLE)])
        pulls = _kernel(points, self.knots) * (self.root @ coef)
        slopes = pulls @ self.knots - pulls.sum(axis=1)[:, None] * points
        slopes -= slopes.mean(axis=0)
        variances, axes = np.linalg.eigh(slopes.T @ slopes)
        stretch = np.sqrt(np.maximum(variances, 0) / (variances[-1] + 1e-300) + _LEAST_SLOPE)
        return Surface.of(scaled, len(self.knots), self.metric @ axes * stretch)

    def _points(self, scaled: Array) -> Array:
        return np.clip(scaled, -_CAP, _CAP) @ self.metric


def _kernel(points: Array, knots: Array) -> Array:
    exponent = points @ knots.T
    exponent -= (points**2).sum(axis=1)[:, None] / 2
    exponent -= (knots**2).sum(axis=1) / 2
    return np.exp(exponent, out=exponent)
