"""The members of an ensemble: built-in learners by name, and anyone's scikit-learn estimator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ifsens.common.arguments import one_of
from ifsens.common.typing import Array
from ifsens.errors import InputError, InputTypeError
from ifsens.learners.base import Constant, Learner, Mean, Predictor, Validated
from ifsens.learners.ensembles.foreign import Foreign, is_estimator
from ifsens.learners.forest import Forest
from ifsens.learners.gam.model import GAM
from ifsens.learners.glm import GLM
from ifsens.learners.training import Training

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
    for entry in learners:
        name, estimator = _read_member(entry)
        unique, copies = name, 1
        while unique in members:
            copies += 1
            unique = f"{name}_{copies}"
        members[unique] = estimator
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


def is_built_in(member: Any) -> bool:
    """Whether it is one of ours. A subclass may have its own ``fit``, and counts as a user's."""
    return type(member) in BUILT_IN.values()


def validates_itself(member: Any) -> bool:
    return is_built_in(member) and member.validates_itself


def is_adaptive(member: Any) -> bool:
    return is_built_in(member) and member.is_adaptive


def fit_member(member: Any, data: Training, seed: int) -> Predictor:
    """Fit a member, and leave the object itself as it was."""
    if _nothing_to_learn(data):
        return Constant.of(data)
    if is_built_in(member):
        return member.learn(data, seed)
    weights = data.units.weights
    width = len(data.names) or data.X.shape[1]
    model = Foreign(member, seed, data.names)
    model.fit(data.X[:, :width], data.y, None if (weights == weights[0]).all() else weights)
    return _OnDesignMatrix(model, width)


def fit_validated(member: Learner, data: Training, folds: Array, seed: int) -> Validated:
    """Fit a member that `validates_itself`, on the given inner folds."""
    if _nothing_to_learn(data):
        constant = Constant.of(data)
        return Validated(constant, constant.predict(data.X))
    return member.learn_validated(data, folds, seed)


def _nothing_to_learn(data: Training) -> bool:
    return data.X.shape[1] == 0 or data.y.min() == data.y.max()


@dataclass(frozen=True, eq=False)
class _OnDesignMatrix:
    """A user's estimator sees the formula's columns, and not the indicators added for ours."""

    model: Predictor
    width: int

    def predict(self, X: Array) -> Array:
        return self.model.predict(X[:, : self.width])
