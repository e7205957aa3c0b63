"""What the built-in learners share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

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


def _clearing_stored_fit(fit: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(fit)
    def refit(self: Learner, *arguments: Any, **keywords: Any) -> Any:
        self.__dict__.pop("_stored_fit", None)
        return fit(self, *arguments, **keywords)

    return refit


def _trying_stored_fit(predict: Callable[..., Array]) -> Callable[..., Array]:
    @wraps(predict)
    def either(self: Learner, X: Array) -> Array:
        return self._stored_fit.predict(X) if self._stored_fit else predict(self, X)

    return either


class Learner(RegressorMixin, BaseEstimator):
    """Estimates E[y | X] from float arrays; for a 0/1 target that is a probability."""

    # The fit of a learner opened from stored format 1. `predict` defers to it, and `fit` clears it.
    _stored_fit: Any = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.startswith("ifsens."):  # a user's subclass reaches these through super()
            for name, wrap in (("fit", _clearing_stored_fit), ("predict", _trying_stored_fit)):
                if name in vars(cls):
                    setattr(cls, name, wrap(vars(cls)[name]))


class Mean(Learner):
    """The weighted mean of the target, whatever X is."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Mean:
        self.mean_ = float(np.average(y, weights=sample_weight))
        return self

    def predict(self, X: Array) -> Array:
        return np.full(len(X), self.mean_)
