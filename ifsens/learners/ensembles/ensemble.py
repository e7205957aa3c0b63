"""Fitting one stacked ensemble, and carrying on when a member fails."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.errors import DataError, InputError, LearnerWarning, warn
from ifsens.learners.base import Predictor, Validated
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.ensembles.members import fit_member, fit_validated, validates_itself
from ifsens.learners.ensembles.stacking import blend, risks, stack
from ifsens.learners.training import Training, enough_rows

_ENOUGH_TO_RANK = 10_000


@dataclass(frozen=True, eq=False)
class Library:
    """What to stack, and how."""

    members: dict[str, Any]
    method: str
    inner_folds: int = 5
    boosts: bool = False  # whether trees then fit what the ensemble leaves of a continuous target

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"members": {k: _picklable(v) for k, v in self.members.items()}}

    @property
    def self_validated(self) -> list[str]:
        """The members whose one fit also gives held-out predictions."""
        return [name for name, member in self.members.items() if validates_itself(member)]

    @property
    def cross_validated(self) -> list[str]:
        """The members that must be fitted again for each inner fold."""
        return [name for name, member in self.members.items() if not validates_itself(member)]


@dataclass(frozen=True, eq=False)
class Validation:
    """Members' held-out predictions, why any has none, and those already fitted to all rows."""

    predictions: dict[str, Array] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    models: dict[str, Predictor] = field(default_factory=dict)

    def add(self, name: str, fit: Validated) -> None:
        self.predictions[name] = _finite(fit.held_out)
        self.models[name] = fit.model


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Fitted members and their weights."""

    models: dict[str, Predictor]
    weights: dict[str, float]  # of every member, summing to one
    risks: dict[str, float]  # NaN for a member that failed
    failures: dict[str, str]
    method: str
    informative: bool  # False if stacking gave every member zero, and the best one stands in

    def predict(self, X: Array) -> Array:
        return self.combine(lambda name: self.models[name].predict(X))

    def combine(self, predictions_of: Callable[[str], Array]) -> Array:
        used = [name for name, weight in self.weights.items() if weight > 0]
        Z = np.column_stack([predictions_of(name) for name in used])
        return blend(Z, np.array([self.weights[name] for name in used]), self.method)


def _picklable(member: Any) -> Any:
    """The member, wrapped if it holds something like a lambda, so that results always pickle."""
    try:
        pickle.dumps(member)
    except (pickle.PicklingError, AttributeError, TypeError):
        return wrap_non_picklable_objects(member, keep_wrapper=False)
    return member


@contextmanager
def recording_failure(name: str, failures: dict[str, str]) -> Iterator[None]:
    """Note why a member failed, and carry on without it."""
    try:
        yield
    except Exception as error:  # a member is the user's code, and may raise anything
        failures[name] = f"{type(error).__name__}: {error}"


def _finite(predictions: Array) -> Array:
    if not np.isfinite(predictions).all():
        raise ValueError("it predicted values that are not finite")
    return predictions


def hold_out(library: Library, data: Training, held: Array, seed: int) -> Validation:
    """Predict the ``held`` rows (a mask) from the others, by each member that needs it."""
    if held.all() or not held.any():  # a thin arm can leave one side empty
        constant = np.full(held.sum(), data.y.mean())
        return Validation(dict.fromkeys(library.cross_validated, constant))
    train = data.take(~held)
    result = Validation()
    # These fits only weigh the learners, so in a large study a sample serves.
    train = train.take(enough_rows(train, _ENOUGH_TO_RANK, seed))
    for name in library.cross_validated:
        with recording_failure(name, result.failures):
            model = fit_member(library.members[name], train, seed)
            result.predictions[name] = _finite(model.predict(data.X[held]))
    return result


def gather(parts: Iterable[tuple[Array, Validation]], n: int) -> Validation:
    """Join the validations of disjoint sets of rows into one for all n."""
    whole = Validation()
    for rows, part in parts:
        whole.failures.update(part.failures)
        for name, values in part.predictions.items():
            whole.predictions.setdefault(name, np.empty(n))[rows] = values
    return whole


def inner_folds(library: Library, data: Training, seed: int) -> Array:
    """Fresh folds on which to validate the members."""
    count = min(library.inner_folds, data.units.count)
    return assign_folds(data.units, count, seed, data.y if data.binary else None)


def validate_by_refitting(library: Library, data: Training, folds: Array, seed: int) -> Validation:
    """Held-out predictions by the members that cannot validate themselves."""
    masks = [folds == fold for fold in np.unique(folds)]
    parts = ((m, hold_out(library, data, m, child_seed(seed, i))) for i, m in enumerate(masks))
    return gather(parts, len(data.y))


def cross_validate(
    library: Library, data: Training, seed: int, folds: Array | None = None
) -> Validation:
    """Every member's held-out predictions, on the given folds or on fresh ones."""
    folds = inner_folds(library, data, seed) if folds is None else folds
    validation = validate_by_refitting(library, data, folds, seed)
    for name in library.self_validated:
        with recording_failure(name, validation.failures):
            validation.add(name, fit_validated(library.members[name], data, folds, seed))
    return validation


def fit_ensemble(
    library: Library, data: Training, validation: Validation, seed: int, new: Array, label: str
) -> Ensemble:
    """Stack the members and fit those that earn a weight, checking them on the rows ``new``.

    ``validation`` may hold fitted members beyond the library's, which are stacked with them.
    """
    if library.method == "loglik" and not data.binary:
        raise InputError(
            f"method='loglik' needs a 0/1 target, but {label} has other values. Use method='nnls'."
        )
    failures = dict(validation.failures)
    models = dict(validation.models)
    members = list(dict.fromkeys([*library.members, *models]))
    while names := [name for name in members if name not in failures]:
        Z = np.column_stack([validation.predictions[name] for name in names])
        risk = risks(Z, data.y, data.units.weights, library.method)
        raw = stack(Z, data.y, data.units.weights, library.method)
        informative = bool(raw.sum() > 0)
        shares = raw / raw.sum() if informative else np.eye(len(names))[risk.argmin()]
        for name, share in zip(names, shares, strict=True):
            if share > 0 and name not in models:
                with recording_failure(name, failures):
                    models[name] = fit_member(library.members[name], data, seed)
                    _finite(models[name].predict(new))
        if not failures.keys() & names:
            weight_of = dict.fromkeys(members, 0.0) | dict(zip(names, shares, strict=True))
            risk_of = dict.fromkeys(members, np.nan) | dict(zip(names, risk, strict=True))
            return Ensemble(models, weight_of, risk_of, failures, library.method, informative)
    reasons = "; ".join(f"{name} ({reason})" for name, reason in failures.items())
    raise DataError(
        f"Every learner failed on {label}: {reasons}. Add another learner, such as 'glm'."
    )


def warn_of_failures(failures: Iterable[tuple[str, str, str]]) -> None:
    """One warning per learner, from (learner, where it failed, why)."""
    places: dict[str, dict[str, str]] = {}
    for name, place, reason in failures:
        places.setdefault(name, {})[place] = reason
    for name, reasons in places.items():
        warn(
            f"The learner {name!r} failed on {'; '.join(reasons)}. {next(iter(reasons.values()))}. "
            "Each failed fit was left out of its ensemble, and the other fits share its weight.",
            LearnerWarning,
        )
