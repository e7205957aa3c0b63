"""The members of an ensemble: built-in learners by name, and anyone's scikit-learn estimator."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ifsens._arguments import one_of
from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.errors import InputError, InputTypeError
from ifsens.learners.base import Learner, Mean
from ifsens.learners.foreign import Foreign, is_estimator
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
    if not is_estimator(entry):
        raise InputTypeError(
            f"A learner must be one of {', '.join(map(repr, BUILT_IN))}, or a scikit-learn "
            f"estimator with fit and predict; got {entry!r}."
        )
    kind = type(entry).__name__
    return (kind.lower() if isinstance(entry, Learner) else kind), entry


def fit_member(
    estimator: Any, X: Array, y: Array, units: Units, seed: int, names: tuple[str, ...] = ()
) -> Any:
    """Fit a copy of ``estimator``. The result's ``predict`` estimates E[y | X]."""
    weights = None if (units.weights == units.weights[0]).all() else units.weights
    if X.shape[1] == 0 or y.min() == y.max():
        return Mean().fit(X, y, weights)
    if not isinstance(estimator, Learner):
        return Foreign(estimator, seed, names).fit(X, y, weights)
    model = copy.copy(estimator)
    if not isinstance(model, Forest):
        return model.fit(X, y, weights)
    if model.random_state is None:
        model.random_state = seed
    return model.fit(X, y, weights, units.cluster)
