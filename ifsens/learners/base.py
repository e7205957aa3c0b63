"""What the built-in learners share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from ifsens._typing import Array


def is_binary(y: Array) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def relative_weights(sample_weight: Array | None, n: int) -> Array:
    return np.ones(n) if sample_weight is None else sample_weight / np.mean(sample_weight)


def some_rows(n: int, most: int, seed: int = 0) -> Array | slice:
    """All n rows, or a random sample. Every k-th row would miss whole waves of a panel."""
    if n <= most:
        return slice(None)
    return np.sort(np.random.default_rng(seed).choice(n, most, replace=False))


@dataclass(frozen=True, eq=False)
class Scaling:
    """The centre and spread of training columns, which make every learner free of units."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, values: Array) -> Scaling:
        # A column that is constant here, such as a level unseen in this fold, is scaled to zero.
        varies = values.max(axis=0) > values.min(axis=0)
        return cls(values.mean(axis=0), np.where(varies, values.std(axis=0), np.inf))

    def apply(self, values: Array) -> Array:
        return (values - self.centre) / self.spread

    def undo(self, values: Array) -> Array:
        return self.centre + values * np.where(np.isfinite(self.spread), self.spread, 0)


class Learner(RegressorMixin, BaseEstimator):
    """Estimates E[y | X] from float arrays; for a 0/1 target that is a probability."""


class Mean(Learner):
    """The weighted mean of the target, whatever X is."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Mean:
        self.mean_ = float(np.average(y, weights=sample_weight))
        return self

    def predict(self, X: Array) -> Array:
        return np.full(len(X), self.mean_)
