"""Every public function, class and method has real types, and a docstring that matches them."""

import inspect
import re
from functools import cached_property
from typing import Any

import pytest
from sklearn.base import BaseEstimator

import ifsens
from ifsens.independence.discovery.result import DiscoverySummary
from ifsens.learners import GAM, GLM, Forest
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.summary import Report, Summary
from ifsens.sensitivity.base import SensitivityModel

# Users are handed these and never construct one, so their constructors are internal.
RETURNED = (
    ifsens.Results,
    ifsens.Projected,
    ifsens.Study,
    ifsens.Discovery,
    Summary,
    Report,
    Diagnostics,
    DiscoverySummary,
)

# The members of models, projections and learners are internal hooks, except for these.
WITH_HOOKS = (
    SensitivityModel,
    ifsens.SieveProjection,
    ifsens.SuperLearnerProjection,
    BaseEstimator,
)
NOT_HOOKS = {"scenarios", "opposed", "fit", "predict", "predict_proba"}


def public_surface():
    """By name, each public function and class, and each public member that ifsens defines."""
    values = [getattr(m, name) for m in (ifsens, ifsens.datasets) for name in m.__all__]
    surface = {}
    for value in filter(callable, [*values, GLM, GAM, Forest, *RETURNED]):
        surface[value.__name__] = value
        for base in reversed(getattr(value, "__mro__", ())):
            for name, member in vars(base).items():
                member = getattr(member, "__func__", member)  # inside a class or static method
                if is_public(value, name) and is_ours(member):
                    surface[f"{value.__name__}.{name}"] = member
    return surface


def is_public(cls, name):
    return name in NOT_HOOKS if issubclass(cls, WITH_HOOKS) else not name.startswith("_")


def function_of(member):
    """The function behind a property; anything else as it is."""
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def is_ours(member):
    function = function_of(member)
    return inspect.isfunction(function) and function.__module__.startswith("ifsens.")


def sections(docstring):
    """The text under each numpydoc heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def documented_parameters(section):
    """The names on the unindented lines, such as ``left, right : str`` and ``**keywords``."""
    entries = re.findall(r"^[\w*][^:\n]*", section, flags=re.MULTILINE)
    return [name.strip(" *") for entry in entries for name in entry.split(",")]


def is_typed(annotation):
    return annotation is not inspect.Signature.empty and not re.search(r"\bAny\b", str(annotation))


def faults(value):
    """What is wrong with the docstring and the annotations of a function, class or property."""
    if not value.__doc__:
        return ["no docstring"]
    if inspect.isclass(value) and (value in RETURNED or issubclass(value, Exception)):
        return []
    signature = inspect.signature(function_of(value))
    parameters = {k: v for k, v in signature.parameters.items() if k not in ("self", "cls")}
    text = sections(inspect.cleandoc(value.__doc__))
    documented = documented_parameters(text.get("Parameters", ""))

    found = [f"{name} is not under Parameters" for name in parameters if name not in documented]
    found += [f"{name} is not a parameter" for name in documented if name not in parameters]
    found += [f"{name} has no type" for name, p in parameters.items() if not is_typed(p.annotation)]
    if not inspect.isclass(value) and not is_typed(signature.return_annotation):
        found.append("the result has no type")
    returns_something = signature.return_annotation not in (None, "None")
    if inspect.isfunction(value) and returns_something and not text.get("Returns", "").strip():
        found.append("no Returns")
    return found


SURFACE = public_surface()


@pytest.mark.parametrize("name", SURFACE)
def test_the_docstring_matches_the_signature(name):
    found = faults(SURFACE[name])
    assert found == []


def test_the_surface_has_every_kind_of_member():
    assert {"fit", "load_lalonde", "Graph.nodes", "Independence.parse", "GLM.fit"} <= set(SURFACE)


def test_each_kind_of_fault_is_found():
    def careless(x: Any, y: int):
        """Do something.

        Parameters
        ----------
        x, z : int
            Described: y is not.
        """

    assert faults(lambda: None) == ["no docstring"]
    assert faults(careless) == [
        "y is not under Parameters",
        "z is not a parameter",
        "x has no type",
        "the result has no type",
        "no Returns",
    ]
