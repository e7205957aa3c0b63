"""A smooth function of a few numeric columns at once, for what sums and products miss.

It is a low-rank Gaussian process: Gaussian bumps at some of the rows, combined so that the
process's prior is a plain ridge.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.learners.irls import TunedFit, inverse_root
from ifsens.learners.training import some_rows

_DIMENSIONS = range(2, 7)  # in more, bumps at so few rows are too coarse to find anything
_MOST_KNOTS = 100
_CAP = 4.0  # standard deviations at which a column is held
_WIDTH = 0.4  # of a bump, over the rows' root mean square distance from their centre
_FOCUSED_WIDTH = 0.5
_LEAST_SLOPE = 1e-3  # keeps a direction that looks flat from vanishing
_LEAST_VARIANCE = 0.02  # keeps near copies of a column from being stretched apart
_JITTER = 1e-6
_LEVEL = 0.05
_SAMPLE = 2000  # rows that place and test the bumps; a fainter surface is not worth its time


@dataclass(frozen=True, eq=False)
class Surface:
    """Terms for standardised columns."""

    columns: Array
    metric: Array  # takes the columns to the space in which bumps are round, of width one
    knots: Array
    root: Array  # of the inverse of the knots' kernel matrix

    @classmethod
    def of(
        cls,
        scaled: Array,
        columns: Array,
        size: int,
        metric: Array | None = None,
        width: float = _WIDTH,
    ) -> Surface:
        """At most ``size`` terms. The default metric is Mahalanobis's."""
        rows = np.clip(scaled[some_rows(len(scaled), _SAMPLE)][:, columns], -_CAP, _CAP)
        if metric is None:
            variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
            metric = axes / np.sqrt(variances + _LEAST_VARIANCE)
        metric = metric / (width * np.sqrt(((rows @ metric) ** 2).sum(axis=1).mean()))
        points = rows @ metric
        # Knots are distinct rows, spaced by their distance from the centre and not by their order.
        keys = np.column_stack([(points**2).sum(axis=1), rows]).round(8)
        order = np.lexsort(keys.T[::-1])
        distinct = order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]
        picks = np.linspace(0, len(distinct) - 1, min(size, len(distinct))).round().astype(int)
        knots = points[distinct[picks]]
        root = inverse_root(_kernel(knots, knots) + _JITTER * np.eye(len(knots)))
        return cls(columns, metric, knots, root.T)

    def expand(self, scaled: Array) -> Array:
        return _kernel(self._points(scaled), self.knots) @ self.root

    def focused(self, scaled: Array, coef: Array) -> Surface:
        """A surface that spends its detail on the directions in which this one, fitted, bends."""
        points = self._points(scaled[some_rows(len(scaled), _SAMPLE)])
        heights = _kernel(points, self.knots) * (self.root @ coef)  # of each bump, at each point
        gradients = heights @ self.knots - heights.sum(axis=1)[:, None] * points
        gradients -= gradients.mean(axis=0)
        variances, axes = np.linalg.eigh(gradients.T @ gradients)
        stretch = np.sqrt(np.maximum(variances, 0) / (variances[-1] + 1e-300) + _LEAST_SLOPE)
        metric = self.metric @ axes * stretch
        return Surface.of(scaled, self.columns, len(self.knots), metric, _FOCUSED_WIDTH)

    def _points(self, scaled: Array) -> Array:
        return np.clip(scaled[:, self.columns], -_CAP, _CAP) @ self.metric


def find_surface(scaled: Array, numeric: Array, fit: TunedFit) -> Surface | None:
    """A surface in the ``numeric`` columns, if a robust score test finds that it varies."""
    if len(numeric) not in _DIMENSIONS:
        return None
    rows = some_rows(len(scaled), _SAMPLE)
    surface = Surface.of(scaled, numeric, int(min(5 * len(scaled) ** 0.45, _MOST_KNOTS)))
    p_value = fit.take(rows).p_value(surface.expand(scaled[rows]))
    return surface if p_value < _LEVEL else None


def _kernel(points: Array, knots: Array) -> Array:
    exponent = points @ knots.T
    exponent -= (points**2).sum(axis=1)[:, None] / 2
    exponent -= (knots**2).sum(axis=1) / 2
    return np.exp(exponent, out=exponent)
