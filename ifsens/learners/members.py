"""The members of an ensemble: built-in learners by name, and anyone's scikit-learn estimator."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ifsens._arguments import one_of
from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.errors import InputError, InputTypeError
from ifsens.learners.base import Learner, Mean, is_binary
from ifsens.learners.forest import Forest
from ifsens.learners.gam import GAM
from ifsens.learners.glm import GLM

BUILT_IN: dict[str, type[Learner]] = {"glm": GLM, "gam": GAM, "forest": Forest, "mean": Mean}
DEFAULT = ("glm", "gam", "forest")


def name_members(learners: Any) -> dict[str, Any]:
    """Read a name, an estimator, a list of them or of (name, estimator) pairs, or a dict."""
    if learners is None:
        learners = DEFAULT
    if isinstance(learners, Mapping):
        learners = list(learners.items())
    if not isinstance(learners, list | tuple):
        learners = [learners]
    if not learners:
        raise InputError("learners is empty. Name at least one, such as learners=['glm'].")
    members: dict[str, Any] = {}
    seen: Counter[str] = Counter()
    for entry in learners:
        name, estimator = _read_member(entry)
        seen[name] += 1
        members[name if seen[name] == 1 else f"{name}_{seen[name]}"] = estimator
    return members


def _read_member(entry: Any) -> tuple[str, Any]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return str(entry[0]), _read_member(entry[1])[1]
    if isinstance(entry, str):
        return entry, BUILT_IN[one_of("A learner's name", entry, BUILT_IN)]()
    if isinstance(entry, type):
        raise InputTypeError(f"A learner must be an instance: write {entry.__name__}().")
    if not (
        hasattr(entry, "fit") and (hasattr(entry, "predict") or hasattr(entry, "predict_proba"))
    ):
        raise InputTypeError(
            f"A learner must be one of {', '.join(map(repr, BUILT_IN))}, or a scikit-learn "
            f"estimator with fit and predict; got {entry!r}."
        )
    kind = type(entry).__name__
    return (kind.lower() if isinstance(entry, Learner) else kind), entry


def fit_member(estimator: Any, X: Array, y: Array, units: Units, seed: int) -> Any:
    """Fit a copy of ``estimator``. The result's ``predict`` estimates E[y | X]."""
    weights = None if (units.weights == units.weights[0]).all() else units.weights
    if X.shape[1] == 0 or y.min() == y.max():
        return Mean().fit(X, y, weights)
    if not isinstance(estimator, Learner):
        return _Foreign(estimator, seed).fit(X, y, weights)
    model = copy.copy(estimator)
    if not isinstance(model, Forest):
        return model.fit(X, y, weights)
    if model.random_state is None:
        model.random_state = seed
    return model.fit(X, y, weights, units.cluster)


class _Foreign:
    """Gives any estimator the manners of ours: seeded, weighted, and predicting a mean."""

    def __init__(self, estimator: Any, seed: int) -> None:
        self.model, self.seed = clone(estimator, safe=False), seed
        settings = self.model.get_params() if hasattr(self.model, "get_params") else {}
        for name, value in settings.items():
            if name.split("__")[-1] == "random_state" and value is None:
                self.model.set_params(**{name: seed})

    def fit(self, X: Array, y: Array, weights: Array | None) -> _Foreign:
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
