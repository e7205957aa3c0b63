"""The super learner as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from ifsens.common.arguments import one_of, seed_from, whole_number
from ifsens.common.parallel import one_thread
from ifsens.common.typing import Array, Learners
from ifsens.errors import InputError
from ifsens.learners.base import Learner
from ifsens.learners.ensembles.ensemble import (
    Library,
    cross_validate,
    fit_ensemble,
    warn_of_failures,
)
from ifsens.learners.ensembles.members import name_members
from ifsens.learners.ensembles.stacking import METHODS


class SuperLearner(Learner):
    """A weighted average of learners, with weights chosen by cross-validation.

    As in R, ``predict`` estimates E[y | X], which for a 0/1 target is a probability. So
    scikit-learn can score it by "roc_auc", "neg_log_loss" or "neg_brier_score", and not "accuracy".

    Parameters
    ----------
    learners : optional
        Names (``"glm"``, ``"gam"``, ``"forest"``, ``"mean"``) and scikit-learn estimators, in a
        list or, to name them, a dict. The default is the first three.
    method : {"nnls", "symmetric", "loglik"}
        ``"nnls"`` is R's method.NNLS: non-negative least squares of y on the cross-validated
        predictions, with the coefficients scaled to sum to one. ``"symmetric"`` fits that
        regression to y - min(y) and max(y) - y together, so that the weights do not change if y
        is shifted, or if 0 and 1 are swapped.
        ``"loglik"`` is R's method.NNloglik, for a 0/1 target.
    folds : int or array
        The number of folds, or each row's fold. `ifsens.fit` reuses its own cross-fitting folds
        instead, if it has 3 to 11 of them.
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

    def __init__(
        self,
        learners: Learners | None = None,
        method: str = "nnls",
        folds: int | ArrayLike = 10,
        random_state: int | None = 0,
    ) -> None:
        self.learners = learners
        self.method = method
        self.folds = folds
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> SuperLearner:
        """Cross-validate the learners, weigh them, and fit them to all rows.

        Parameters
        ----------
        X : array-like of shape (n, p)
            Numeric, with no missing values.
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional

        Returns
        -------
        self
        """
        library = as_library(self)
        seed = seed_from(self.random_state)
        data, kept = self._read_training(X, y, sample_weight)
        folds = None if np.ndim(self.folds) == 0 else _read_folds(self.folds, len(kept))[kept]
        with one_thread():
            validation = cross_validate(library, data, seed, folds)
            self.model_ = fit_ensemble(library, data, validation, seed, data.X, "y")
        failures = self.model_.failures
        warn_of_failures((name, "y", reason) for name, reason in failures.items())
        self._binary = data.binary
        self.weights_ = pd.Series(self.model_.weights, name="weight")
        self.risks_ = pd.Series(self.model_.risks, name="risk")
        return self

    @available_if(lambda self: getattr(self, "_binary", True))
    def predict_proba(self, X: ArrayLike) -> Array:
        """The probabilities of 0 and of 1, after a fit to a 0/1 target.

        Parameters
        ----------
        X : array-like of shape (n, p)

        Returns
        -------
        numpy.ndarray of shape (n, 2)
        """
        probability = self.predict(X)
        return np.column_stack([1 - probability, probability])

    @property
    def classes_(self) -> Array:
        """0 and 1, after a fit to such a target. scikit-learn then takes it for a classifier."""
        if self._estimator_type != "classifier":
            raise AttributeError("Only a SuperLearner that was fitted to 0 and 1 has classes_.")
        return np.array([0, 1])

    @property
    def _estimator_type(self) -> str:  # what scikit-learn asks before 1.6, and the tags after it
        return "classifier" if getattr(self, "_binary", False) else "regressor"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = self._estimator_type
        return tags


def as_library(learners: Any) -> Library:
    """Read any form of ``learners=``; bare learners are stacked by the symmetric method."""
    if not isinstance(learners, SuperLearner):
        return Library(name_members(learners), "symmetric")
    count = whole_number("folds", learners.folds, 2) if np.ndim(learners.folds) == 0 else 5
    return Library(
        name_members(learners.learners), one_of("method", learners.method, METHODS), count
    )


def _read_folds(folds: Any, n: int) -> Array:
    codes = pd.factorize(np.asarray(folds).ravel(), sort=True)[0]
    if len(codes) != n or codes.min() < 0 or codes.max() < 1:
        raise InputError(f"folds must give a fold for each of the {n} rows, and use two or more.")
    return codes
