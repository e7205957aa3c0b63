"""What the built-in learners share: scikit-learn's interface, around a fit to checked arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.errors import DataError, InputError
from ifsens.learners.training import Training

Self = TypeVar("Self", bound="Learner")


class Predictor(Protocol):
    """A fitted regression."""

    def predict(self, X: Array) -> Array:
        """Estimate E[y | X]."""


@dataclass(frozen=True, eq=False)
class Constant:
    """The regression that ignores X."""

    mean: float

    @classmethod
    def of(cls, data: Training) -> Constant:
        return cls(float(data.units.mean(data.y)))

    def predict(self, X: Array) -> Array:
        return np.full(len(X), self.mean)


@dataclass(frozen=True, eq=False)
class Validated:
    """A fitted regression, and a prediction of each training row that did not use its target."""

    model: Predictor
    held_out: Array


class Learner(RegressorMixin, BaseEstimator):
    """Estimates E[y | X]; for a 0/1 target that is a probability."""

    @property
    def is_adaptive(self) -> bool:
        """Whether it finds interactions for itself, so that one fit can serve both arms."""
        return False

    @property
    def validates_itself(self) -> bool:
        """Whether `learn_validated` is offered, which spares the fits of cross-validation."""
        return self.is_adaptive

    def learn(self, data: Training, seed: int) -> Predictor:
        """Fit to rows that are already checked, and leave this object as it was."""
        raise NotImplementedError

    def learn_validated(self, data: Training, folds: Array, seed: int) -> Validated:
        """Fit once, and predict each row as if its fold had been left out."""
        raise NotImplementedError

    def fit(self: Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the regression.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Numeric, with no missing values.
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            Sampling weights, whose scale does not matter.

        Returns
        -------
        self
        """
        data, _ = self._read_training(X, y, sample_weight)
        self.model_ = self.learn(data, seed=0)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Estimate E[y | X].

        Parameters
        ----------
        X : array-like of shape (n, p)
            With the columns that `fit` had.

        Returns
        -------
        numpy.ndarray of shape (n,)
        """
        check_is_fitted(self)
        names = _column_names(X)
        known = tuple(getattr(self, "feature_names_in_", ()))
        if names and known and names != known:
            raise DataError(
                f"X has the columns {list(names)}, but the model was fitted to {list(known)}. "
                "Pass the same columns in the same order."
            )
        try:
            values = check_array(X, dtype=np.float64, ensure_min_samples=0, ensure_min_features=0)
        except ValueError as error:
            raise DataError(f"X must be numeric, with no missing values. {error}") from error
        if values.shape[1] != getattr(self, "n_features_in_", values.shape[1]):
            raise DataError(
                f"X has {values.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return self.model_.predict(values)

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> tuple[Training, Array]:
        """Check a user's arrays. Returns the rows of positive weight, and their mask."""
        names = _column_names(X)
        try:
            X, y = check_X_y(X, y, dtype=np.float64, y_numeric=True, ensure_min_features=0)
            y = y.astype(float)
        except ValueError as error:
            raise DataError(
                f"X and y must be numeric and equally long, with no missing values. {error}"
            ) from error
        weights = _read_weights(sample_weight, len(y))
        self.n_features_in_ = X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if names:
            self.feature_names_in_ = np.array(names, dtype=object)
        kept = weights > 0
        units = Units.of(int(kept.sum()), weights[kept])
        return Training(X[kept], y[kept], units, names), kept


class Mean(Learner):
    """The weighted mean of the target, whatever X is."""

    def learn(self, data: Training, seed: int) -> Predictor:
        return Constant.of(data)


def _column_names(X: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in getattr(X, "columns", ()))


def _read_weights(sample_weight: Any, n: int) -> Array:
    wanted = f"sample_weight must hold {n} finite numbers, none of them negative."
    try:
        weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if weights.shape != (n,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(wanted)
    if not weights.any():
        raise InputError("Every sample weight is zero. Give some rows a positive weight.")
    return weights
