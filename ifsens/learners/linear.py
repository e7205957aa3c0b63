"""A fitted linear or logistic regression on any terms, which the GLM and the GAM both give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import expit

from ifsens.common.typing import Array
from ifsens.learners.training import Scaling, Training

_CHUNK = 4096  # rows expanded at a time


class Expansion(Protocol):
    """Terms that are computed from the scaled columns."""

    def expand(self, scaled: Array) -> Array:
        """The terms, of shape (rows, terms)."""


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Its terms are a constant, the scaled columns, and then each expansion of those."""

    columns: Array | slice
    inputs: Scaling
    target: Scaling | None  # None for a 0/1 target, whose link is the logit
    expansions: tuple[Expansion, ...] = ()
    coef: Array | None = None

    @classmethod
    def unfitted(cls, data: Training) -> LinearModel:
        inputs = Scaling.for_penalties(data.X[:, data.own_columns])
        return cls(data.own_columns, inputs, None if data.binary else Scaling.of(data.y))

    def plus(self, expansion: Expansion) -> LinearModel:
        return replace(self, expansions=(*self.expansions, expansion))

    def response(self, y: Array) -> Array:
        """The target on the scale on which it is fitted."""
        return y if self.target is None else self.target.apply(y)

    def terms(self, X: Array) -> Array:
        """Stored column by column, since terms are added and read a column at a time."""
        scaled = self.inputs.apply(np.asfortranarray(X[:, self.columns]))
        further = [expansion.expand(scaled) for expansion in self.expansions]
        return np.vstack([np.ones(len(X)), *(part.T for part in (scaled, *further))]).T

    def mean(self, eta: Array) -> Array:
        """E[y | X] from the linear predictor."""
        return expit(eta) if self.target is None else self.target.undo(eta)

    def predict(self, X: Array) -> Array:
        eta = np.empty(len(X))
        for start in range(0, len(X), _CHUNK):
            rows = slice(start, start + _CHUNK)
            eta[rows] = self.terms(X[rows]) @ self.coef
        return self.mean(eta)
