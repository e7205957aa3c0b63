"""The super learner as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from ifsens._arguments import one_of, seed_from, whole_number
from ifsens._parallel import one_thread
from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.errors import DataError, InputError
from ifsens.learners.base import is_binary
from ifsens.learners.ensemble import (
    Library,
    Training,
    cross_validate,
    fit_ensemble,
    warn_of_failures,
)
from ifsens.learners.members import name_members
from ifsens.learners.stacking import METHODS


class SuperLearner(RegressorMixin, BaseEstimator):
    """A weighted average of learners, with weights chosen by cross-validation.

    As in R, ``predict`` estimates E[y | X], which for a 0/1 target is a probability.

    Parameters
    ----------
    learners : optional
        Names (``"glm"``, ``"gam"``, ``"forest"``, ``"mean"``) and scikit-learn estimators, in a
        list or, to name them, a dict. The default is the first three.
    method : {"nnls", "symmetric", "loglik"}
        ``"nnls"`` is R's method.NNLS: non-negative least squares of y on the held-out
        predictions, divided by its sum. ``"symmetric"`` is the same regression measured from
        both ends of y's range, so that shifting y or swapping 0 and 1 leaves the weights alone.
        ``"loglik"`` is R's method.NNloglik, for a 0/1 target.
    folds : int or array
        The number of folds, or each row's fold. Inside `ifsens.fit` its folds are reused instead.
    random_state : int, optional

    Attributes
    ----------
    weights_, risks_ : pandas.Series
        Each learner's weight, and its cross-validated risk (out of bag for the forest).

    Examples
    --------
    >>> import ifsens
    >>> data = ifsens.datasets.load_lalonde()
    >>> model = ifsens.SuperLearner(["glm", "mean"]).fit(data[["age", "educ"]], data["treat"])
    >>> float(model.weights_.sum().round(12))
    1.0
    >>> model.predict(data[["age", "educ"]]).shape
    (445,)
    """

    _stored_fit: Any = None  # as in `Learner`

    def __init__(
        self,
        learners: Any = None,
        method: str = "nnls",
        folds: Any = 10,
        random_state: int | None = 0,
    ) -> None:
        self.learners = learners
        self.method = method
        self.folds = folds
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> SuperLearner:
        """Cross-validate the learners, weigh them, and fit them to all rows."""
        library, seed = as_library(self), seed_from(self.random_state)
        names = _column_names(X)
        try:
            X, y = check_X_y(X, y, dtype=np.float64, y_numeric=True)
            y = y.astype(float)
        except ValueError as error:
            raise DataError(
                f"X and y must be complete and numeric, row for row. {error}"
            ) from error
        weights = _read_weights(sample_weight, len(y))
        kept = weights > 0
        data = Training(X[kept], y[kept], Units.of(int(kept.sum()), weights[kept]), tuple(names))
        folds = None if np.ndim(self.folds) == 0 else _read_folds(self.folds, len(y))[kept]
        with one_thread():
            validation = cross_validate(library, data, seed, folds)
            self._ensemble = fit_ensemble(library, data, validation, seed, data.X, "the target")
        failures = self._ensemble.failures
        warn_of_failures((name, "the ensemble", reason) for name, reason in failures.items())
        self._stored_fit = None
        self._binary, self._names = is_binary(y), names
        self.n_features_in_ = X.shape[1]
        self.weights_ = pd.Series(self._ensemble.weights, name="weight")
        self.risks_ = pd.Series(self._ensemble.risks, name="risk")
        return self

    def predict(self, X: Any) -> Array:
        """Estimate E[y | X]."""
        check_is_fitted(self)
        names = _column_names(X)
        if names and self._names and names != self._names:
            raise DataError(
                f"X has the columns {names}, but the fit had {self._names}. Match them."
            )
        try:
            X = check_array(X, dtype=np.float64)
        except ValueError as error:
            raise DataError(f"X must be complete and numeric. {error}") from error
        if X.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {X.shape[1]} features, but SuperLearner is expecting "
                f"{self.n_features_in_} features as input."
            )
        return (self._stored_fit or self._ensemble).predict(X)

    @available_if(lambda self: getattr(self, "_binary", False))
    def predict_proba(self, X: Any) -> Array:
        """The probabilities of 0 and of 1, after a fit to a 0/1 target."""
        probability = self.predict(X)
        return np.column_stack([1 - probability, probability])


def as_library(learners: Any) -> Library:
    """Read any form of ``learners=``; bare learners are stacked by the symmetric method."""
    if not isinstance(learners, SuperLearner):
        return Library(name_members(learners), "symmetric")
    count = whole_number("folds", learners.folds, 2) if np.ndim(learners.folds) == 0 else 5
    return Library(
        name_members(learners.learners), one_of("method", learners.method, METHODS), count
    )


def _column_names(X: Any) -> list[str]:
    return [str(name) for name in getattr(X, "columns", ())]


def _read_weights(sample_weight: Any, n: int) -> Array:
    weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    if weights.shape != (n,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight must hold {n} finite numbers, none of them negative.")
    if not weights.any():
        raise InputError("Every sample weight is zero. Give some rows a positive weight.")
    return weights


def _read_folds(folds: Any, n: int) -> Array:
    codes = pd.factorize(np.asarray(folds).ravel(), sort=True)[0]
    if len(codes) != n or codes.min() < 0 or codes.max() < 1:
        raise InputError(f"folds must give each of the {n} rows one of at least two fold ids.")
    return codes
