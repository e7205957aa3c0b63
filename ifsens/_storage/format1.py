"""Opening stored format 1, that of ifsens 0.1.0, which names each class by its module.

`pickle.load` imports that module, looks the class up in it, makes a blank object, and hands the
old attributes to its ``__setstate__``. So each old name is pointed at today's class, in an empty
module made for the purpose if the old one is gone, and ``__setstate__`` updates the attributes.

The paths in this file are those of 0.1.0, without the leading "ifsens". They never change.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np

from ifsens._storage import format1_fits, packing
from ifsens._storage.kinds import class_of
from ifsens._storage.packing import State

KINDS = {
    "datasets._designs.SimulationDesign": "simulation design",
    "design.model.Design": "design",
    "design.model.Role": "role",
    "independence.constraints.Constraints": "constraints",
    "independence.diagram.Diagram": "diagram",
    "independence.diagram.Edge": "edge",
    "independence.discovery.Discovery": "discovery",
    "independence.graph.Graph": "graph",
    "independence.report.DiscoverySummary": "discovery summary",
    "independence.report.Finding": "discovered independence",
    "independence.statement.Independence": "independence",
    "inference.analysis.Analysis": "analysis",
    "inference.analysis.Question": "question",
    "inference.estimates.Estimates": "estimates",
    "learners.base.Mean": "mean",
    "learners.crossfit.MemberRecord": "member record",
    "learners.ensemble.Library": "library",
    "learners.forest.Forest": "forest",
    "learners.gam.GAM": "gam",
    "learners.glm.GLM": "glm",
    "learners.law.Law": "outcome law",
    "learners.nuisances.Nuisances": "nuisances",
    "learners.plan.LearnerPlan": "learner plan",
    "learners.superlearner.SuperLearner": "super learner",
    "projection.alternating.SuperLearnerProjection": "super learner projection",
    "projection.base.Sweep": "sweep",
    "projection.sieve.SieveProjection": "sieve projection",
    "projection.standalone.Projected": "projected",
    "results.diagnostics.Diagnostics": "diagnostics",
    "results.findings.Findings": "findings",
    "results.results.Results": "results",
    "results.summary.Summary": "summary",
    "results.summary.Table": "summary table",
    "sensitivity.marginal.MarginalSensitivity": "marginal sensitivity",
    "sensitivity.omitted.OmittedVariable": "omitted variable",
    "sensitivity.omitted.ShortEstimate": "short estimate",
    "sensitivity.tilt.ExponentialTilt": "exponential tilt",
    "sensitivity.tilt._Table": "tilt table",
    "simulation._records.Header": "study header",
    "simulation._records.Record": "study record",
    "simulation._study.Study": "study",
}

# A graph's cache and the parts of fitted learners. Only their attributes are read, so any class
# will do that has a ``__dict__`` and no ``__setstate__``.
PARTS = (
    "independence.separation.Separations",
    "learners.base.Scaling",
    "learners.ensemble.Ensemble",
    "learners.members._Foreign",
    "learners.products.Products",
    "learners.splines.Splines",
    "learners.surface.Surface",
)

# Public functions, which are pickled by name, as in ``partial(ifsens.fit, formula)``.
FUNCTIONS = {
    "api.fit": "ifsens",
    "datasets._designs.simulation_design": "ifsens.datasets",
    "datasets._heart_failure.fetch_heart_failure": "ifsens.datasets",
    "datasets._heart_failure.heart_failure_independences": "ifsens.datasets",
    "datasets._lalonde.lalonde_independences": "ifsens.datasets",
    "datasets._lalonde.load_lalonde": "ifsens.datasets",
    "independence.discovery.discover": "ifsens",
    "projection.standalone.project": "ifsens",
    "simulation._simulate.simulate": "ifsens",
}


class _Part:
    """Holds the attributes of an object whose class is gone."""


def install() -> None:
    """Make every name in a pickle of format 1 lead somewhere."""
    for path, kind in KINDS.items():
        cls = class_of(kind)
        cls.__setstate__ = _state_setter(kind)  # type: ignore[attr-defined]
        _provide(path, cls)
    for path in PARTS:
        _provide(path, _Part)
    for path, public_module in FUNCTIONS.items():
        name = path.rpartition(".")[2]
        _provide(path, resolve_name(f"{public_module}:{name}"))
    _provide("results.results.load", _load_results)


def _provide(path: str, value: Any) -> None:
    """Put a value at an old path, unless the path is still in use."""
    module_name, _, name = f"ifsens.{path}".rpartition(".")
    vars(_module(module_name)).setdefault(name, value)


def _module(name: str) -> ModuleType:
    """Today's module of this name, or else an empty one."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        _module(name.rpartition(".")[0])  # its package may be gone too
        return sys.modules.setdefault(name, ModuleType(name, "Names for pickles of format 1."))


def _state_setter(kind: str) -> Callable[[Any, State], None]:
    def __setstate__(instance: Any, state: State) -> None:
        state = dict(state)
        if state.pop(packing.FORMAT_FIELD, 1) == 1:
            state = _upgrade(kind, state)
        packing.fill(instance, kind, state)

    return __setstate__


def _upgrade(kind: str, state: State) -> State:
    """The changes since format 1 that go beyond renamed fields and new fields with defaults."""
    if kind in format1_fits.LEARNERS:
        return format1_fits.upgrade(kind, state)
    if kind == "analysis":
        design, repeats = state.pop("design"), state.pop("splits")
        everyone = class_of("everyone")(np.ones(design.n, dtype=bool))
        state["copies"] = (class_of("copy")(design, repeats, everyone),)
    return state


def _load_results(version: int, found: Any) -> Any:
    """The call that a pickle of results makes."""
    if version > 1:
        raise packing.newer_format(f"it has stored format {version} in the layout of format 1")
    return packing.build("results", {"_found": found})
