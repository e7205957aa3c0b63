"""Score tests of terms that a fitted regression left out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ifsens._typing import Array
from ifsens.learners.base import some_rows
from ifsens.learners.irls import solve, weighted_gram

_MOST_ROWS = 50_000  # a term too weak to show in so many is left to the forest


@dataclass(frozen=True, eq=False)
class Fit:
    """A penalised regression, as a score test needs it."""

    design: Array
    penalty: Array
    information: Array  # the working weights
    residual: Array  # times the sampling weights

    @classmethod
    def of(
        cls, design: Array, y: Array, weights: Array, coef: Array, penalty: Array, binary: bool
    ) -> Fit:
        rows = some_rows(len(y), _MOST_ROWS)
        design, y, weights = design[rows], y[rows], weights[rows]
        mean = expit(design @ coef) if binary else design @ coef
        information = weights * mean * (1 - mean) if binary else weights
        return cls(design, penalty, information, weights * (y - mean))

    @cached_property
    def _gram(self) -> Array:
        return weighted_gram(self.design, self.information) + np.diag(self.penalty)

    def scores(self, terms: Array) -> Array:
        """Each row's score for each term, less what the model explains, which would hide it."""
        explained = solve(self._gram, self.design.T @ (terms * self.information[:, None]))
        return self.residual[:, None] * (terms - self.design @ explained)
