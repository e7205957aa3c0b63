"""Linear and logistic regression on main effects."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ifsens._typing import Array
from ifsens.learners.base import Learner, Scaling, is_binary, relative_weights
from ifsens.learners.irls import NO_PENALTY, fit_penalised


class GLM(Learner):
    """Logistic regression for a 0/1 target and least squares for any other, as R's SL.glm."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> GLM:
        self.binary_ = is_binary(y)
        self.inputs_, self.target_ = Scaling.of(X), Scaling.of(y)
        self.coef_ = fit_penalised(
            self._design(X),
            y if self.binary_ else self.target_.apply(y),
            relative_weights(sample_weight, len(y)),
            np.full(X.shape[1] + 1, NO_PENALTY),
            self.binary_,
        )
        return self

    def predict(self, X: Array) -> Array:
        eta = self._design(X) @ self.coef_
        return expit(eta) if self.binary_ else self.target_.undo(eta)

    def _design(self, X: Array) -> Array:
        return np.column_stack([np.ones(len(X)), self.inputs_.apply(X)])
