"""Users' scikit-learn estimators, as members of an ensemble."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ifsens._typing import Array
from ifsens.learners.base import is_binary


def is_estimator(candidate: Any) -> bool:
    """Whether an object can serve as a learner."""
    predicts = hasattr(candidate, "predict") or hasattr(candidate, "predict_proba")
    return hasattr(candidate, "fit") and predicts


class Foreign:
    """Gives any estimator the manners of ours: seeded, weighted, and predicting a mean."""

    def __init__(self, estimator: Any, seed: int, names: tuple[str, ...] = ()) -> None:
        self.names = names  # of the columns of X, where they have any
        self.model, self.seed = clone(estimator, safe=False), seed
        settings = self.model.get_params() if hasattr(self.model, "get_params") else {}
        for name, value in settings.items():
            if name.split("__")[-1] == "random_state" and value is None:
                self.model.set_params(**{name: seed})

    def fit(self, X: Array, y: Array, weights: Array | None) -> Foreign:
        self.binary = is_binary(y)
        if hasattr(self.model, "__sklearn_clone__") and is_classifier(self.model):
            if not self.binary:
                raise TypeError("it is a classifier, and this target is not 0/1")
            if not hasattr(self.model, "predict_proba"):
                raise TypeError("it is a classifier without predict_proba")
        final, keyword = self.model, "sample_weight"
        if isinstance(final, Pipeline):
            final, keyword = final.steps[-1][1], f"{final.steps[-1][0]}__sample_weight"
        if weights is None:
            self.model.fit(X, y)
        elif has_fit_parameter(final, "sample_weight"):
            self.model.fit(X, y, **{keyword: weights})
        else:  # drawing rows in proportion to their weights has the same target
            rows = np.random.default_rng(self.seed).choice(
                len(y), len(y), p=weights / weights.sum()
            )
            self.model.fit(X[rows], y[rows])
        return self

    def predict(self, X: Array) -> Array:
        use_probability = self.binary and hasattr(self.model, "predict_proba")
        raw = self.model.predict_proba(X) if use_probability else self.model.predict(X)
        mean = np.asarray(raw, dtype=float).reshape(len(X), -1)[:, -1]
        return np.where(np.isfinite(mean), mean.clip(0, 1), np.nan) if self.binary else mean
