"""Checking the arguments of a study, before any replicate is run."""

import inspect
from collections.abc import Iterable, Iterator, KeysView, Sized, ValuesView
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

from ifsens.api import fit
from ifsens.common.arguments import child_seed, keyword_remedy, seed_from, whole_number
from ifsens.common.typing import Data
from ifsens.datasets import SimulationDesign, simulation_design
from ifsens.design.limits import MAX_SCENARIOS, refuse_above
from ifsens.errors import InputError, InputTypeError

_OWN_KEYWORDS = ("replicates", "truth", "true_nuisances", "checkpoint")
_SET_BY_THE_DESIGN = {
    "data": "Each replicate draws its own, with the design's sample().",
    "nuisances": "Each replicate has its own rows; true_nuisances=True takes them from the design.",
}


class CustomDesign(Protocol):
    """The least that a user's own simulation design must have."""

    @property
    def formula(self) -> str: ...

    def sample(self, n: int, random_state: int) -> Data: ...


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to run any replicate."""

    design: Any
    n: int
    seed: int
    true_nuisances: bool
    keywords: dict[str, Any]
    """For ``fit``; ``formula`` and ``independence`` are always among them."""

    @property
    def is_built_in(self) -> bool:
        """Whether the design is one of ours. A user's subclass of it is not."""
        return type(self.design) is SimulationDesign

    def seeds(self, replicate: int) -> tuple[int, int]:
        """The seeds of the data and of the fit, which no other replicate or setting affects."""
        return child_seed(self.seed, replicate, 0), child_seed(self.seed, replicate, 1)


def make_plan(
    design: Any, n: Any, random_state: Any, true_nuisances: Any, keywords: dict[str, Any]
) -> Plan:
    """Check the arguments, and fill in what the design supplies."""
    design = simulation_design(design) if isinstance(design, str) else design
    _check_design(design, true_nuisances)
    _check_keywords(keywords)
    n = whole_number("n", n, 1)
    refuse_above("MAX_SIMULATED_ROWS", n, "rows", "Use a smaller n.")
    if "independence" not in keywords:
        keywords = keywords | {"independence": getattr(design, "independence", None)}
    keywords = {name: reusable(name, value, n) for name, value in keywords.items()}
    if isinstance(keywords["independence"], Sized) and not len(keywords["independence"]):
        keywords["independence"] = None
    keywords = {"formula": design.formula, **keywords}
    return Plan(design, n, seed_from(random_state), true_nuisances, keywords)


def reusable(name: str, value: Any, n: int) -> Any:
    """Turn each generator in a setting into a list, or the first replicate would use it up."""
    if isinstance(value, dict):
        return {key: reusable(name, entry, n) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(reusable(name, entry, n) for entry in value)
    if not _may_run_out(value):
        return value
    most = max(n, MAX_SCENARIOS)  # no setting has more entries
    entries = list(islice(value, most + 1))
    if len(entries) > most:
        raise InputError(f"{name} yields more than {most:,} entries. Give a finite list.")
    return reusable(name, entries, n)


def _may_run_out(value: Any) -> bool:
    if isinstance(value, Iterator | ValuesView | KeysView):  # a view cannot be sent to a worker
        return True
    # Some estimators can be iterated over, once fitted.
    is_estimator = hasattr(value, "fit")
    return isinstance(value, Iterable) and not isinstance(value, Sized) and not is_estimator


def _check_design(design: Any, true_nuisances: Any) -> None:
    formula = getattr(design, "formula", None)
    sample = getattr(design, "sample", None)
    if not isinstance(formula, str) or not callable(sample):
        raise InputTypeError(
            "design must be a name such as 'xor', or an object with a string `formula` and a "
            f"method `sample(n, random_state)`; got {type(design).__name__}."
        )
    if hasattr(design, "truth") and not callable(design.truth):
        raise InputTypeError(
            "The design's `truth` must be a method of gamma. Pass fixed values as truth= instead."
        )
    if not isinstance(true_nuisances, bool):
        raise InputTypeError(f"true_nuisances must be True or False; got {true_nuisances!r}.")
    if true_nuisances and not callable(getattr(design, "nuisances", None)):
        raise InputError(
            "true_nuisances=True needs a design with a method `nuisances(data)`. Add one, or let "
            "the learners estimate them."
        )


def _check_keywords(keywords: dict[str, Any]) -> None:
    known = inspect.signature(fit).parameters
    for name in keywords:
        if name in _SET_BY_THE_DESIGN:
            raise InputError(f"simulate() takes no {name}=. {_SET_BY_THE_DESIGN[name]}")
        if name not in known:
            hint = keyword_remedy(name, [*known, *_OWN_KEYWORDS])
            raise InputTypeError(f"Neither simulate() nor fit() has a keyword {name!r}.{hint}")
