"""What a sensitivity model must say. Everything else it gets from the shared parts."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ifsens.common.arguments import finite_numbers
from ifsens.common.linearized import Score
from ifsens.common.typing import Array
from ifsens.design.limits import refuse_above
from ifsens.errors import InputError
from ifsens.nuisances.plan import LearnerPlan
from ifsens.outcomes.base import Outcome, StandIn, View

# Named estimates, a column per scenario. They take arithmetic and np.log, np.sqrt and np.maximum,
# and carry their influence values through it.
Quantities: TypeAlias = dict[str, Any]
Model = TypeVar("Model", bound="SensitivityModel")


@dataclass(frozen=True, eq=False)
class Path:
    """A line of scenarios from no confounding, along which a tipping point is sought."""

    at: Callable[[Array], SensitivityModel]
    grids: tuple[Array, ...]  # each runs outward from 0
    headline: bool = True  # whether the summary reads it out


class TargetFit(Protocol):
    """What a model may ask of `inference.analysis.TargetAnalysis`."""

    @property
    def question(self) -> Any: ...

    @property
    def plan(self) -> LearnerPlan: ...

    @property
    def view(self) -> View: ...

    @property
    def views(self) -> list[View]: ...

    @property
    def by_copy(self) -> Sequence[TargetFit]: ...

    def estimate(
        self, project: bool, model: SensitivityModel | None = None, estimand: str | None = None
    ) -> Any: ...


class SensitivityModel(ABC):
    """A model of unmeasured confounding, at one or more scenarios.

    Only the constructors and `scenarios` are for users; the other methods are how a model speaks
    to the rest of the package.
    """

    title: ClassVar[str]
    estimands: ClassVar[tuple[str, ...]]
    parameter_names: ClassVar[tuple[str, ...]]
    bounds: ClassVar[bool] = False  # whether it reports bounds rather than one estimate
    _columns: dict[str, Array]

    @property
    def scenarios(self) -> pd.DataFrame:
        """The sensitivity parameters, a row per scenario."""
        return pd.DataFrame(self._columns, copy=True)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __repr__(self) -> str:
        shown = (f"{name}={np.array2string(v, threshold=8)}" for name, v in self._columns.items())
        return f"<{type(self).__name__} {' '.join(shown)}>"

    def at(self: Model, **columns: Any) -> Model:
        """The same model at other scenarios, which are not checked."""
        other = copy.copy(self)
        arrays = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in columns.values()))
        other._columns = dict(zip(columns, arrays, strict=True))
        return other

    def take(self: Model, rows: slice) -> Model:
        return self.at(**{name: values[rows] for name, values in self._columns.items()})

    def bind(
        self: Model, outcomes: Sequence[Outcome], estimand: str, defaults: Mapping[str, Any]
    ) -> Model:
        """Settle what depends on each copy's outcome, the estimand or a preset's ``defaults``."""
        return self

    @abstractmethod
    def needs(self, estimand: str) -> set[str]:
        """The nuisances to fit."""

    def stand_ins(self, view: View, arm: int) -> list[StandIn]:
        """An arm's outcome: one for all scenarios, or one each if they tilt missing values."""
        return [view.stand_in(arm)]

    @abstractmethod
    def scores(self, view: View, estimand: str) -> dict[str, Score]:
        """The per-row scores."""

    @abstractmethod
    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        """The smooth functions of the scores' means that are to be projected."""

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        """What users see: ``estimate``, or ``lower`` and ``upper``."""
        return parameters

    @abstractmethod
    def paths(self, view: View) -> dict[str, Path]:
        """Where to look for tipping points, by the name of each direction."""

    @abstractmethod
    def describe(self, outcome: str, scenario: Mapping[str, float]) -> tuple[str, str]:
        """One scenario as a clause that can follow "if", and as a phrase that can follow "at"."""

    def annotate(self, fitted: TargetFit, scenarios: pd.DataFrame) -> pd.DataFrame:
        """Tipping points, whose last column is their ``note``, with what helps to read them."""
        return scenarios

    def check(self, view: View, parameters: Mapping[str, Array]) -> list[str]:
        """Reasons to distrust the estimates at these scenarios."""
        return []

    def remarks(self, parameters: Mapping[str, Array], errors: Mapping[str, Array]) -> list[str]:
        """Sentences for the summary, given the parameters' estimates and standard errors."""
        return []

    def plane(self: Model, view: View, extent: float, size: int) -> Model:
        """A square grid over two parameters, the first varying slowest, for a contour plot."""
        raise InputError(f"The {self.title} has one parameter, and so no contours. Use plot().")

    def benchmark(self, full: TargetFit, reduced: TargetFit, k: Array, name: str) -> pd.DataFrame:
        """Per multiplier, the scenario that k times the covariates left out would amount to."""
        raise InputError(
            f"The {self.title} has no benchmark. Use reanalyze() with ExponentialTilt, "
            "OmittedVariable or MarginalSensitivity, which each have one."
        )


def read_numbers(name: str, value: Any) -> Array:
    """A parameter's value in each scenario."""
    if isinstance(value, Sized) and getattr(value, "shape", None) != ():  # before a range is listed
        check_count(len(value))
    return finite_numbers(name, value)


def check_count(scenarios: int) -> None:
    remedy = "Use a coarser grid; tipping_point() finds a crossing exactly."
    refuse_above("MAX_SCENARIOS", scenarios, "scenarios", remedy)
