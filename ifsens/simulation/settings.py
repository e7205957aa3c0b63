"""The settings of a study as plain JSON values, so that two calls can be compared.

The encoding is part of the checkpoint format. It uses only the public names of classes and of their
arguments, and leaves out arguments at their defaults, so that it outlasts changes to the package.
"""

import dataclasses
import inspect
import math
import pickle
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import networkx as nx
import pandas as pd

from ifsens.common.arguments import defaults_of
from ifsens.sensitivity.base import SensitivityModel
from ifsens.simulation.fingerprint import Fingerprinter, digest, is_users, reads_of
from ifsens.simulation.plan import Plan

_ROWS_IN_DIGEST = 2000
SHORT_NAMES = {"floor_nu2": "floor"}  # the arguments of models that the format spells otherwise

# `FirstEncoder` wrote out every argument. One with these values was most likely not given.
_FIRST_DEFAULTS: dict[str, dict[str, Any]] = {
    "Forest": {"n_trees": 50, "like": None, "random_state": None},
    "GAM": {"df": None},
    "SuperLearner": {"learners": None, "method": "nnls", "folds": 10, "random_state": 0},
    "SieveProjection": {"max_columns": 400},
    "SuperLearnerProjection": {
        "learners": None,
        "tolerance": 1e-3,
        "max_sweeps": 20,
        "marginalization": "flexible",
        "block_size": 128,
        "as_published": False,
    },
}


class Arguments(dict[str, Any]):
    """The arguments that an object was given, without those left at their defaults.

    For each of the latter, ``unset`` lists the stored values that also mean "the default".
    """

    unset: dict[str, list[Any]]


def agree(stored: Any, asked: Any) -> bool:
    """Whether a setting read from a file is the one now described."""
    if isinstance(stored, list) and isinstance(asked, list):
        return len(stored) == len(asked) and all(map(agree, stored, asked))
    if not (isinstance(stored, dict) and isinstance(asked, dict)):
        return bool(stored == asked)
    unset = asked.unset if isinstance(asked, Arguments) else {}
    if not asked.keys() <= stored.keys():
        return False
    return all(
        agree(value, asked[name]) if name in asked else value in unset.get(name, ())
        for name, value in stored.items()
    )


def describe(value: Any) -> Any:
    """Encode a value alike in every process. A ``repr`` may be cut short, or hold an address."""
    return SettingsEncoder().describe(value)


def outline(plan: Plan) -> dict[str, Any]:
    """The settings that a study's report shows. Without a checkpoint, no more are needed."""
    design = plan.design
    return {
        "design": design.name if plan.is_built_in else {"class": type(design).__name__},
        "n": plan.n,
        "random_state": plan.seed,
        "true_nuisances": plan.true_nuisances,
    }


class SettingsEncoder:
    """How settings are written in a new checkpoint."""

    version = 2

    def settings_of(self, plan: Plan) -> dict[str, Any]:
        """Describe all that the numbers of a replicate depend on."""
        settings = outline(plan)
        if not plan.is_built_in:
            settings["design"] |= _fingerprint_of_design(plan)
        return settings | {name: self.describe(value) for name, value in plan.keywords.items()}

    def describe(self, value: Any) -> Any:
        if hasattr(value, "tolist") and not isinstance(value, type):
            return self.describe(value.tolist())
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Mapping):
            return {str(key): self.describe(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.describe(entry) for entry in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.describe, value), key=str)
        if isinstance(value, type):
            return self._class(value)
        return {type(value).__name__: self._contents(value)} | self._methods(value)

    def _contents(self, value: Any) -> Any:
        if (contents := _public_contents(value)) is not None:
            return self.describe(contents)
        if hasattr(value, "get_params"):
            return self._arguments(type(value), value.get_params(deep=False))
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return self._arguments(type(value), fields)
        return self._opaque(value)

    def _arguments(self, kind: type, values: dict[str, Any]) -> Arguments:
        defaults = defaults_of(kind)
        arguments = Arguments()
        arguments.unset = {}
        for name, value in values.items():
            encoded = self.describe(value)
            if name in defaults and encoded == self.describe(defaults[name]):
                arguments.unset[name] = [encoded, *self._earlier_defaults(kind, name)]
            else:
                arguments[name] = encoded
        return arguments

    def _earlier_defaults(self, kind: type, name: str) -> list[Any]:
        return []

    def _class(self, kind: type) -> Any:
        return Fingerprinter(_public_contents).of(kind) if is_users(kind) else kind.__qualname__

    def _methods(self, value: Any) -> dict[str, Any]:
        """The code of a user's own learner or model, and all that it reads."""
        return {"methods": self._class(type(value))} if is_users(type(value)) else {}

    def _opaque(self, value: Any) -> Any:
        """A function, or any other object that does not list its own arguments."""
        if isinstance(value, nx.Graph):  # it caches views of itself when it is read
            return self.describe([list(value.nodes(data=True)), list(value.edges(data=True))])
        return Fingerprinter(_public_contents).describe(value)


class FirstEncoder(SettingsEncoder):
    """How release 0.1.0 wrote settings. It saw only part of what a function reads."""

    version = 1

    def __init__(self) -> None:
        self.unseen: set[str] = set()  # names that functions read, of which the file has no record

    def _earlier_defaults(self, kind: type, name: str) -> list[Any]:
        defaults = {} if is_users(kind) else _FIRST_DEFAULTS.get(kind.__name__, {})
        return [defaults[name]] if name in defaults else []

    def _class(self, kind: type) -> Any:
        return kind.__qualname__

    def _methods(self, value: Any) -> dict[str, Any]:
        if is_users(type(value)):
            self.unseen.add(f"the methods of {type(value).__name__}")
        return {}

    def _opaque(self, value: Any) -> Any:
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, FunctionType):
            own = [value.__qualname__, value.__code__, value.__defaults__]
            return self.describe([*own, self._surroundings(value)])
        if isinstance(value, CodeType):
            return self.describe([digest(value.co_code), value.co_consts, value.co_names])
        try:
            return joblib.hash(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            return repr(value)

    def _surroundings(self, function: FunctionType) -> list[Any]:
        """The values that a function encloses, and the global numbers and strings that it reads."""
        code = function.__code__
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        named = {name: function.__globals__.get(name) for name in code.co_names}
        constants = {k: v for k, v in named.items() if isinstance(v, str | int | float)}
        if is_users(function):
            self.unseen.update(function.__kwdefaults__ or ())
            for name, value in reads_of(function).items():
                root = name.partition(".")[0].partition("[")[0]
                seen = root in constants or root in code.co_freevars
                if not seen and not _is_library(function.__globals__.get(root, value)):
                    self.unseen.add(name)
        return [entry for entry in enclosed if entry is not function] + list(constants.values())


def _is_library(value: Any) -> bool:
    if isinstance(value, ModuleType | FunctionType | type):
        return not is_users(value)
    return inspect.isbuiltin(value) or type(value).__name__ == "ufunc"


def _public_contents(value: Any) -> Any:
    """What stands for a graph, a discovery or a sensitivity model; None for anything else."""
    if hasattr(type(value), "independences"):
        return [str(statement) for statement in value.independences()]
    if not isinstance(value, SensitivityModel):
        return None
    kept = {name.lstrip("_"): entry for name, entry in vars(value).items() if entry is not None}
    if is_users(type(value)):
        return kept
    contents = {"columns": value.scenarios.to_dict("list")}
    for argument, parameter in inspect.signature(type(value)).parameters.items():
        name = SHORT_NAMES.get(argument, argument)
        entry = kept.get(argument, kept.get(name))
        if entry is None or argument in contents["columns"]:
            continue
        if callable(entry) or describe(entry) != describe(parameter.default):
            contents[name] = entry
    return contents


def _fingerprint_of_design(plan: Plan) -> dict[str, Any]:
    """Know a user's design by what it draws, since its code may be edited between two calls."""
    # A small change to a coefficient may leave every binary value of one sample as it was.
    attributes = {
        name: describe(value)
        for name, value in getattr(plan.design, "__dict__", {}).items()
        if not name.startswith("_") and isinstance(value, str | int | float)
    }
    return {"attributes": attributes, "sample": _first_sample(plan)}


def _first_sample(plan: Plan) -> str:
    try:
        data = plan.design.sample(plan.n, random_state=plan.seeds(0)[0])
        tables = [data, plan.design.nuisances(data)] if plan.true_nuisances else [data]
        rows = [pd.DataFrame(table).head(_ROWS_IN_DIGEST) for table in tables]
    except Exception as failure:  # the replicate itself will report it
        return type(failure).__name__
    # Six digits, since the last bits of a sample differ between machines.
    text = "".join(table.to_csv(float_format="%.6g", lineterminator="\n") for table in rows)
    return digest(text.encode())
