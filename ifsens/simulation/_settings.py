"""The settings of a study as plain JSON values, so that two calls can be compared."""

from __future__ import annotations

import dataclasses
import hashlib
import math
import pickle
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import joblib
import pandas as pd

from ifsens.datasets import SimulationDesign
from ifsens.sensitivity.base import SensitivityModel
from ifsens.simulation._plan import Plan

_ROWS_IN_DIGEST = 2000


def settings_of(plan: Plan) -> dict[str, Any]:
    """Describe all that the numbers of a replicate depend on."""
    return {
        "design": _describe_design(plan),
        "n": plan.n,
        "random_state": plan.seed,
        "true_nuisances": plan.true_nuisances,
        **{name: describe(value) for name, value in plan.keywords.items()},
    }


def describe(value: Any) -> Any:
    """Spell out a value alike in every process. A ``repr`` may be cut short, or hold an address."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        return describe(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): describe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [describe(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=str)
    if isinstance(value, type):
        return value.__qualname__
    return {type(value).__name__: describe(_contents(value))}


def _contents(value: Any) -> Any:
    if hasattr(value, "independences"):
        return [str(statement) for statement in value.independences()]
    if hasattr(value, "get_params"):
        return value.get_params(deep=False)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, SensitivityModel):
        # Without what is unset, so that a release may add an option and still resume old files.
        return {name.lstrip("_"): entry for name, entry in vars(value).items() if entry is not None}
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType):
        return [value.__qualname__, value.__code__, value.__defaults__, _surroundings(value)]
    if isinstance(value, CodeType):
        return [_digest(value.co_code), value.co_consts, value.co_names]
    try:
        return joblib.hash(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return repr(value)


def _surroundings(function: FunctionType) -> list[Any]:
    """The values that a function encloses, and the global numbers and strings that it reads."""
    enclosed = (cell.cell_contents for cell in function.__closure__ or ())
    named = map(function.__globals__.get, function.__code__.co_names)
    constants = [entry for entry in named if isinstance(entry, str | int | float)]
    return [entry for entry in enclosed if entry is not function] + constants


def _describe_design(plan: Plan) -> Any:
    """Know a user's design by what it draws, since its code may be edited between two calls."""
    design = plan.design
    if type(design) is SimulationDesign:
        return design.name
    # A small change to a coefficient may leave every binary value of one sample as it was.
    attributes = {
        name: describe(value)
        for name, value in getattr(design, "__dict__", {}).items()
        if not name.startswith("_") and isinstance(value, str | int | float)
    }
    return {"class": type(design).__name__, "attributes": attributes, "sample": _first_sample(plan)}


def _first_sample(plan: Plan) -> str:
    try:
        data = plan.design.sample(plan.n, random_state=plan.seeds(0)[0])
        tables = [data, plan.design.nuisances(data)] if plan.true_nuisances else [data]
        rows = [pd.DataFrame(table).head(_ROWS_IN_DIGEST) for table in tables]
    except Exception as failure:  # the replicate itself will report it
        return type(failure).__name__
    # Six digits, since the last bits of a sample differ between machines.
    text = "".join(table.to_csv(float_format="%.6g", lineterminator="\n") for table in rows)
    return _digest(text.encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
