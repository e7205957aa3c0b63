"""The value that each entry of ``params`` is judged against."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ifsens.common.typing import Array
from ifsens.datasets import SimulationDesign
from ifsens.errors import InputError, InputTypeError
from ifsens.sensitivity import ExponentialTilt
from ifsens.simulation.plan import Plan
from ifsens.simulation.records import Header, Scenarios, count_scenarios

# Keywords that change how the target is estimated, and never the target. Any other keyword,
# one that fit gains later included, is taken to change it.
_SAME_TARGET = frozenset(
    {"gamma", "independence", "learners", "folds", "repeats", "clip", "projection", "preset"}
    | {"cluster", "missing"}
)


def design_truth(plan: Plan, scenarios: Scenarios) -> list[float | None]:
    """The design's truth where the study estimates its average effect under the plain tilt."""
    applies = hasattr(plan.design, "truth") and all(
        _keeps_target(plan, name, value) for name, value in plan.keywords.items()
    )
    if not applies:
        return [None] * count_scenarios(scenarios)
    rows = zip(*scenarios.values(), strict=True)
    return [_truth_at(plan.design, dict(zip(scenarios, row, strict=True))) for row in rows]


def _keeps_target(plan: Plan, name: str, value: Any) -> bool:
    if value is None or name in _SAME_TARGET:
        return True
    if name == "sensitivity":
        return type(value) is ExponentialTilt and value.is_plain
    same = {"formula": plan.design.formula, "estimand": "ate"}
    return name in same and value == same[name]


def _truth_at(design: Any, tilt: dict[str, float]) -> float | None:
    # One gamma goes by position, since a user's design may call it anything.
    arguments = [tilt["gamma"]] if "gamma" in tilt else []
    keywords = {} if "gamma" in tilt else tilt
    try:
        inspect.signature(design.truth).bind(*arguments, **keywords)
    except TypeError:  # a user's design need not know of a tilt for each arm
        return None
    try:
        value = float(design.truth(*arguments, **keywords))
    except InputError:
        if isinstance(design, SimulationDesign):  # a continuous outcome, away from gamma = 0
            return None
        raise
    return value if np.isfinite(value) else None


def resolve_truth(truth: ArrayLike | None, header: Header) -> Array:
    """The user's values if there are any, or else the design's; NaN where there is none."""
    if truth is None:
        return np.array(header.truth, dtype=float)
    if isinstance(truth, pd.Series) and not isinstance(truth.index, pd.RangeIndex):
        truth = _by_label(truth, header.scenarios)
    try:
        values = np.array(truth, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputTypeError(f"truth must be a list of numbers; got {truth!r}.") from None
    count = count_scenarios(header.scenarios)
    if values.shape != (count,) or np.isinf(values).any():
        raise InputError(
            f"truth must have one finite number for each of the {count} entries "
            f"of params, in the order {_labels(header.scenarios)}; got {values.tolist()}."
        )
    return values


def _labels(scenarios: Scenarios) -> list[Any]:
    return [row if len(row) > 1 else row[0] for row in zip(*scenarios.values(), strict=True)]


def _by_label(truth: pd.Series, scenarios: Scenarios) -> list[float]:
    known = truth.to_dict()
    labels = _labels(scenarios)
    if absent := [label for label in labels if label not in known]:
        raise InputError(
            f"truth has no entry labelled {absent[0]!r}. Index it like params, or pass a list."
        )
    return [known[label] for label in labels]
