"""Fitting one stacked ensemble, and carrying on when a member fails."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects

from ifsens._arguments import child_seed
from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.errors import DataError, InputError, LearnerWarning, warn
from ifsens.learners.base import Mean, is_binary, some_rows
from ifsens.learners.folds import assign_folds
from ifsens.learners.forest import Forest
from ifsens.learners.members import fit_member
from ifsens.learners.stacking import blend, risks, stack

_ENOUGH_TO_RANK = 10_000


@dataclass(frozen=True, eq=False)
class Library:
    """What to stack, and how."""

    members: dict[str, Any]
    method: str
    inner_folds: int = 5

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"members": {k: _picklable(v) for k, v in self.members.items()}}

    @property
    def validated(self) -> list[str]:
        """The members that need cross-validation: a forest has its out-of-bag predictions."""
        return [name for name, member in self.members.items() if not isinstance(member, Forest)]


@dataclass(frozen=True, eq=False)
class Training:
    """Rows to learn from."""

    X: Array
    y: Array
    units: Units
    names: tuple[str, ...] = ()  # of the columns of X, where they have any

    def take(self, rows: Array) -> Training:
        return Training(self.X[rows], self.y[rows], self.units.take(rows), self.names)


@dataclass(frozen=True, eq=False)
class Validation:
    """Members' held-out predictions, and why any member has none."""

    predictions: dict[str, Array]
    failures: dict[str, str]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Fitted members and their weights."""

    models: dict[str, Any]
    weights: dict[str, float]  # of every member, summing to one
    risks: dict[str, float]  # NaN for a member that failed
    failures: dict[str, str]
    method: str
    informative: bool  # False if stacking gave every member zero, and the best one stands in

    def predict(self, X: Array) -> Array:
        used = [name for name, weight in self.weights.items() if weight > 0]
        Z = np.column_stack([self.models[name].predict(X) for name in used])
        return blend(Z, np.array([self.weights[name] for name in used]), self.method)


def _picklable(member: Any) -> Any:
    """The member, wrapped if it holds something like a lambda, so that results always pickle."""
    try:
        pickle.dumps(member)
    except (pickle.PicklingError, AttributeError, TypeError):
        return wrap_non_picklable_objects(member, keep_wrapper=False)
    return member


def _attempt(
    name: str, library: Library, data: Training, new: Array, seed: int, failures: dict[str, str]
) -> tuple[Any, Array] | None:
    """Fit one member and predict ``new``; on any failure, record why and return None."""
    try:
        model = fit_member(library.members[name], data.X, data.y, data.units, seed, data.names)
        prediction = model.predict(new)
        if not np.isfinite(prediction).all():
            raise ValueError("it predicted values that are not finite")
    except Exception as error:  # a member is the user's code, and may raise anything
        failures[name] = f"{type(error).__name__}: {error}"
        return None
    return model, prediction


def hold_out(library: Library, data: Training, held: Array, seed: int) -> Validation:
    """Predict the ``held`` rows (a mask) from the others, by each member that needs it."""
    result = Validation({}, {})
    if held.all() or not held.any():  # a thin arm can leave one side empty
        constant = np.full(held.sum(), data.y.mean())
        return Validation(dict.fromkeys(library.validated, constant), {})
    rows = np.flatnonzero(~held)
    # These fits only weigh the learners, so in a large study a growing sample serves.
    rows = rows[some_rows(len(rows), int(np.sqrt(len(rows) * _ENOUGH_TO_RANK)), seed)]
    train, new = data.take(rows), data.X[held]
    for name in library.validated:
        if fitted := _attempt(name, library, train, new, seed, result.failures):
            result.predictions[name] = fitted[1]
    return result


def gather(parts: Iterable[tuple[Array, Validation]], n: int) -> Validation:
    """Join the validations of disjoint sets of rows into one for all n."""
    whole = Validation({}, {})
    for rows, part in parts:
        whole.failures.update(part.failures)
        for name, values in part.predictions.items():
            whole.predictions.setdefault(name, np.empty(n))[rows] = values
    return whole


def cross_validate(
    library: Library, data: Training, seed: int, folds: Array | None = None
) -> Validation:
    """Held-out predictions for every row, on the given folds or on fresh ones."""
    if folds is None:
        count = min(library.inner_folds, data.units.count)
        folds = assign_folds(data.units, count, seed, data.y if is_binary(data.y) else None)
    masks = [folds == fold for fold in np.unique(folds)]
    parts = ((m, hold_out(library, data, m, child_seed(seed, i))) for i, m in enumerate(masks))
    return gather(parts, len(data.y))


def fit_ensemble(
    library: Library, data: Training, validation: Validation, seed: int, new: Array, label: str
) -> Ensemble:
    """Stack the members and fit those that earn a weight, checking them on the rows ``new``."""
    failures, columns, models = dict(validation.failures), dict(validation.predictions), {}
    # Our forest predicts finite values anywhere, so it need not be tried on all the new rows.
    for name in [name for name in library.members if name not in library.validated]:
        if fitted := _attempt(name, library, data, new[:1], seed, failures):
            model = models[name] = fitted[0]
            columns[name] = (
                model.predict(data.X) if isinstance(model, Mean) else model.oob_prediction_
            )
    if library.method == "loglik" and not is_binary(data.y):
        raise InputError(f"method='loglik' needs a 0/1 target, and {label} is not. Use 'nnls'.")

    while names := [name for name in library.members if name not in failures]:
        Z = np.column_stack([columns[name] for name in names])
        risk = risks(Z, data.y, data.units.weights, library.method)
        raw = stack(Z, data.y, data.units.weights, library.method)
        informative = bool(raw.sum() > 0)
        shares = raw / raw.sum() if informative else np.eye(len(names))[risk.argmin()]
        for name, share in zip(names, shares, strict=True):
            wanted = share > 0 and name not in models
            if wanted and (fitted := _attempt(name, library, data, new, seed, failures)):
                models[name] = fitted[0]
        if not failures.keys() & names:
            weight_of = dict.fromkeys(library.members, 0.0) | dict(zip(names, shares, strict=True))
            risk_of = dict.fromkeys(library.members, np.nan) | dict(zip(names, risk, strict=True))
            return Ensemble(models, weight_of, risk_of, failures, library.method, informative)
    reasons = "; ".join(f"{name} ({reason})" for name, reason in failures.items())
    raise DataError(
        f"Every learner failed on {label}: {reasons}. Add one that suits it, like 'glm'."
    )


def warn_of_failures(failures: Iterable[tuple[str, str, str]]) -> None:
    """One warning per learner, from (learner, where it failed, why)."""
    places: dict[str, dict[str, str]] = {}
    for name, place, reason in failures:
        places.setdefault(name, {})[place] = reason
    for name, reasons in places.items():
        warn(
            f"The learner {name!r} failed and was dropped from {'; '.join(reasons)}. "
            f"{next(iter(reasons.values()))}. The other learners share its weight.",
            LearnerWarning,
        )
