"""The Riesz representer of the average derivative, learned by Riesz regression.

The representer is a(t, x) = -d/dt log f(t | x), and it minimises E[a^2 - 2 da/dt]. With z the
treatment standardised given X, a normal treatment has a = z / spread. We shrink towards that,
and let curves in z and products with X correct it.
"""

from dataclasses import replace

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.training import Scaling, Training
from ifsens.nuisances.law import fit_spread

_CENTRES = np.linspace(-2.5, 2.5, 7)
_PENALTIES = np.logspace(2, -4, 13)


def fit_riesz(data: Training, mean: Array, folds: Array, seed: int) -> tuple[Array, Array]:
    """Cross-fitted values of the representer and of its derivative in the treatment ``data.y``."""
    everyone = np.ones(len(mean), dtype=bool)
    residual = data.y - mean
    spread = fit_spread(replace(data, y=np.abs(residual)), everyone, folds, seed)
    spread = spread * np.sqrt(data.units.mean((residual / spread) ** 2))
    X = data.X[:, data.own_columns]
    terms, slopes = _dictionary(residual / spread, Scaling.for_penalties(X).apply(X).clip(-3, 3))
    # In units of the typical spread, the penalties mean the same whatever the treatment's units.
    unit = spread.mean()
    terms = terms * (unit / spread)[:, None]
    slopes = slopes * (unit / spread)[:, None] ** 2

    values = np.empty(len(mean))
    derivative = np.empty(len(mean))
    for k in range(folds.max() + 1):
        rows = folds == k
        units = data.units.take(~rows)
        inner = assign_folds(units, min(5, units.count), child_seed(seed, 1, k))
        coef = _tune(terms[~rows], slopes[~rows], units.weights, inner)
        values[rows] = terms[rows] @ coef / unit
        derivative[rows] = slopes[rows] @ coef / unit**2
    return values, derivative


def _dictionary(z: Array, X: Array) -> tuple[Array, Array]:
    """Functions of (z, X), z itself first, and their derivatives in z."""
    z, ones = z[:, None], np.ones((len(z), 1))
    steps = np.tanh(1.5 * (z - _CENTRES))
    terms = np.hstack([z, ones, steps, X, z * X])
    return terms, np.hstack([ones, 0 * ones, 1.5 * (1 - steps**2), 0 * X, X])


def _tune(terms: Array, slopes: Array, weights: Array, folds: Array) -> Array:
    """The fit at the heaviest penalty whose held-out loss is within an error of the least."""
    losses = np.empty((len(weights), len(_PENALTIES)))
    for k in range(folds.max() + 1):
        rows = folds == k
        path = _path(terms[~rows], slopes[~rows], weights[~rows])
        losses[rows] = weights[rows, None] * ((terms[rows] @ path) ** 2 - 2 * slopes[rows] @ path)
    excess = losses - losses[:, [losses.mean(axis=0).argmin()]]
    close = excess.mean(axis=0) <= excess.std(axis=0) / np.sqrt(len(weights))
    return _path(terms, slopes, weights)[:, close.argmax()]


def _path(terms: Array, slopes: Array, weights: Array) -> Array:
    """Coefficients at every penalty, shrunk towards the normal representer."""
    share = weights / weights.sum()
    gram = terms.T @ (terms * share[:, None])
    spectrum, vectors = np.linalg.eigh(gram)
    gap = vectors.T @ (share @ slopes - gram[:, 0])
    path = vectors @ (gap[:, None] / (spectrum[:, None] + _PENALTIES))
    path[0] += 1
    return path
