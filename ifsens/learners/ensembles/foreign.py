"""Users' scikit-learn estimators, as members of an ensemble."""

from __future__ import annotations

import copy
import inspect
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing  # public, despite its name
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from ifsens.common.typing import Array
from ifsens.errors import LearnerWarning, warn
from ifsens.learners.training import is_binary

_BOOSTERS = {"lightgbm", "xgboost"}
_REFUSED_BY_BOOSTERS = re.compile(r'[\[\]{}<":,\s]')  # in the name of a column
_TRIAL_ROWS = 5
_FEW_ROWS = 0.1  # the share of the rows below which a subsample draws a warning


def is_estimator(candidate: Any) -> bool:
    """Whether an object can serve as a learner."""
    if not hasattr(candidate, "fit"):
        return False
    if hasattr(candidate, "predict") or hasattr(candidate, "predict_proba"):
        return True
    # A stacking estimator shows these methods only once it is fitted.
    return _has_tags(candidate) and (is_classifier(candidate) or is_regressor(candidate))


class Foreign:
    """Wraps a user's estimator so that it is seeded, takes weights, and predicts a mean."""

    columns: tuple[str, ...] = ()  # of the frame that the model was fitted to; none for an array

    def __init__(self, estimator: Any, seed: int, names: tuple[str, ...] = ()) -> None:
        self.names = names  # of the columns of X, where they have any
        self.model, self.seed = clone(estimator, safe=False), seed
        _seed(self.model, seed)

    def fit(self, X: Array, y: Array, weights: Array | None) -> Foreign:
        """Fit to a frame or, if the estimator cannot use one (as with ``X[:, 0]``), an array."""
        self.binary = is_binary(y)
        classifier = _has_tags(self.model) and is_classifier(self.model)
        if classifier and not self.binary:
            raise TypeError("it is a classifier, and this target is not 0/1")
        errors = []
        for model, columns in _attempts(self.model, tuple(self.names)):
            self.model, self.columns = clone(model, safe=False), columns
            try:
                self._fit_once(X, y, weights)
                break
            except Exception as error:  # the user's code may raise anything
                errors.append(error)
        else:
            raise _one_error(errors, self.names)
        if classifier and not hasattr(self.model, "predict_proba"):
            raise TypeError("it is a classifier without predict_proba")
        return self

    def predict(self, X: Array) -> Array:
        use_probability = self.binary and hasattr(self.model, "predict_proba")
        method = self.model.predict_proba if use_probability else self.model.predict
        columns = np.asarray(method(self._table(X)), dtype=float).reshape(len(X), -1)
        mean = columns[:, -1]
        # Rows drawn by their weights may all be zeros, and then the one column is P(y = 0).
        if use_probability and columns.shape[1] == 1 and _saw_only_zeros(self.model):
            mean = 1 - mean
        return np.where(np.isfinite(mean), mean.clip(0, 1), np.nan) if self.binary else mean

    def _fit_once(self, X: Array, y: Array, weights: Array | None) -> None:
        if weights is None:
            self.model.fit(self._table(X), y)
        else:
            self.model = Weighted(self.model, self.seed).fit(self._table(X), y, weights).wrapped
        self.predict(X[:_TRIAL_ROWS])  # it may index by position only when it predicts

    def _table(self, X: Array) -> Any:
        X = X.copy()  # some transformers work in place
        return pd.DataFrame(X, columns=list(self.columns), copy=False) if self.columns else X


def _saw_only_zeros(classifier: Any) -> bool:
    return np.array_equal(getattr(classifier, "classes_", ()), [0])


def _seed(part: Any, seed: int) -> None:
    """Seed whatever has no seed in our copy of an estimator: splitters and grids' entries too."""
    if isinstance(part, dict | list | tuple):
        for entry in part.values() if isinstance(part, dict) else part:
            _seed(entry, seed)
    elif hasattr(part, "get_n_splits"):
        if getattr(part, "random_state", seed) is None:
            part.random_state = seed
    elif not isinstance(part, type):
        for name, value in _settings(part).items():
            if name.split("__")[-1] == "random_state" and value is None:
                part.set_params(**{name: seed})
            elif "__" not in name:
                _seed(value, seed)


def _attempts(model: Any, names: tuple[str, ...]) -> list[tuple[Any, tuple[str, ...]]]:
    """The estimator, and the column names to give it, in the order in which to try them."""
    if not names:
        return [(model, ())]
    settings = _settings(model)
    parts = [model, *settings.values()]
    spellings = [names, ()]
    if any(_libraries(part) & _BOOSTERS for part in parts):
        plain = _plain_names(names)
        selects = any(isinstance(part, ColumnTransformer) for part in parts)
        spellings = [names, plain, ()] if selects else [plain, (), names]
    attempts = [(model, columns) for columns in dict.fromkeys(spellings)]
    # A search would skip the candidates that cannot use a frame, and choose among the rest.
    if strict := {name: "raise" for name in settings if name.split("__")[-1] == "error_score"}:
        searching = clone(model, safe=False).set_params(**strict)
        return [(searching, columns) for _, columns in attempts] + attempts
    return attempts


def _plain_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Respell names such as ``g[T.a]``. The position keeps them distinct."""
    return tuple(
        f"{_REFUSED_BY_BOOSTERS.sub('_', name)}_{j}" if _REFUSED_BY_BOOSTERS.search(name) else name
        for j, name in enumerate(names)
    )


def _one_error(errors: list[Exception], names: tuple[str, ...]) -> Exception:
    """Report both of the first two failures, since either may hold the real cause."""
    first, *others = errors
    if not others or str(others[0]) == str(first):
        return first
    second = f"{type(others[0]).__name__}: {others[0]}"
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return ValueError(f"{first} (its columns are {shown}). A second attempt gave {second}")


class Weighted:
    """Stands in for an estimator, and lets its ``fit`` take ``sample_weight``.

    The estimators inside a search, pipeline or stack are wrapped in their turn. Where one takes no
    weights, rows are thus drawn for it alone, after the folds around it have been made.
    """

    def __init__(self, wrapped: Any, seed: int) -> None:
        self.wrapped, self.seed = wrapped, seed

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Weighted:
        if sample_weight is None:
            self.wrapped.fit(X, y)
            return self
        # Workers do not inherit the caller's choice of routing, so the fit must not depend on it.
        with config_context(enable_metadata_routing=False):
            if not self._pass_weights(X, y, sample_weight):
                rows = _draw_rows(self.wrapped, np.asarray(sample_weight), self.seed)
                self.wrapped.fit(_safe_indexing(X, rows), _safe_indexing(y, rows))
        return self

    def _pass_weights(self, X: Any, y: Any, weights: Any) -> bool:
        """Fit with weights, and say whether the estimator could take them."""
        model, inner = self.wrapped, _inner_estimators(self.wrapped)
        if bare := {name: part for name, part in inner.items() if not isinstance(part, Weighted)}:
            model = copy.copy(model)
            model.set_params(**{name: Weighted(part, self.seed) for name, part in bare.items()})
        if isinstance(model, Pipeline):
            steps = [name for name, step in model.steps if name in inner or _asks_weights(step)]
            model.fit(X, y, **{f"{name}__sample_weight": weights for name in steps})
        elif _names_weights(model):
            model.fit(X, y, sample_weight=weights)
        elif not (inner and _forward_weights(model, X, y, weights)):
            return False
        self.wrapped = model
        return True

    def set_params(self, **settings: Any) -> Weighted:
        self.wrapped.set_params(**settings)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.fit.add_request(param="sample_weight", alias=True)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __sklearn_clone__(self) -> Weighted:
        return Weighted(clone(self.wrapped, safe=False), self.seed)

    def __sklearn_tags__(self) -> Any:
        return self.wrapped.__sklearn_tags__()

    def __sklearn_is_fitted__(self) -> bool:
        if _has_tags(self.wrapped):
            check_is_fitted(self.wrapped)
        return True

    def __getattr__(self, name: str) -> Any:
        if name == "wrapped" or name.startswith("__"):  # asked for while pickling or copying
            raise AttributeError(name)
        return getattr(self.wrapped, name)


def _forward_weights(model: Any, X: Any, y: Any, weights: Any) -> bool:
    """Fit a meta-estimator whose ``fit`` hands its keywords on, and say whether that worked."""
    parameters = inspect.signature(model.fit).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return False
    for routing in (False, True):  # some hand keywords on only by metadata routing
        with suppress(TypeError, ValueError), config_context(enable_metadata_routing=routing):
            model.fit(X, y, sample_weight=weights)
            return True
    return False


def _draw_rows(model: Any, weights: Array, seed: int) -> Array:
    """Draw rows in proportion to their weights, which has the same target as weighting them.

    Systematic sampling gives each row its expected number of copies, rounded up or down.
    """
    scale = weights.mean() if _may_see_copies(model) else weights.max()
    expected = weights / scale
    if expected.mean() < _FEW_ROWS:
        warn(
            f"The learner {type(model).__name__} takes no sample_weight, so it is fitted to rows "
            "drawn in proportion to their weights. These are so uneven that it gets under "
            f"{_FEW_ROWS:.0%} of the rows. Use a learner that takes sample_weight.",
            LearnerWarning,
        )
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(weights))
    drawn_so_far = np.floor(np.cumsum(expected[order]) + rng.random()).astype(int)
    return np.sort(np.repeat(order, np.diff(drawn_so_far, prepend=0)))


def _may_see_copies(model: Any) -> bool:
    """Whether it is known to hold no rows out. A row's copies would land on both sides."""
    settings = _settings(model)
    holds_out = "cv" in settings or settings.get("early_stopping") or _inner_estimators(model)
    return type(model).__module__.startswith("sklearn.") and not holds_out


def _inner_estimators(model: Any) -> dict[str, Any]:
    """The estimators directly inside it that predict, by the names that ``set_params`` knows."""
    if isinstance(model, Pipeline):
        return dict(model.steps[-1:])
    parts = _settings(model).items()
    return {k: v for k, v in parts if "__" not in k and not isinstance(v, type) and is_estimator(v)}


def _names_weights(model: Any) -> bool:
    return hasattr(model, "fit") and bool(has_fit_parameter(model, "sample_weight"))


def _asks_weights(step: Any) -> bool:
    """Whether a transformer was told ``set_fit_request(sample_weight=True)``."""
    if not _names_weights(step):
        return False
    return bool(get_routing_for_object(step).consumes("fit", ["sample_weight"]))


def _settings(model: Any) -> dict[str, Any]:
    return model.get_params() if hasattr(model, "get_params") else {}


def _has_tags(model: Any) -> bool:
    return hasattr(model, "__sklearn_clone__")


def _libraries(part: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(part).__mro__}
