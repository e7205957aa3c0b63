"""What a sensitivity model must say. Everything else it gets from the shared parts."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.design import Design
from ifsens.design.limits import MAX_SCENARIOS
from ifsens.errors import InputError, InputTypeError
from ifsens.nuisances.outcomes import Outcome, outcome_of
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances

# Named estimates, a column per scenario. They take arithmetic and np.log, np.sqrt and np.maximum,
# and carry their influence values through it.
Quantities: TypeAlias = dict[str, Any]
Model = TypeVar("Model", bound="SensitivityModel")


@dataclass(frozen=True, eq=False)
class Score:
    """Per-row values whose mean is wanted: (n, scenarios), or (n, 1) if all scenarios share it."""

    values: Array
    expected: Array | None = None  # a plug-in for E[values | X], which steadies the projection

    @classmethod
    def single(cls, values: Array, expected: Array | None = None) -> Score:
        return cls(values[:, None], None if expected is None else expected[:, None])

    @classmethod
    def stack(cls, columns: Sequence[tuple[Array, Array]]) -> Score:
        """From a (values, expected) pair per scenario."""
        return cls(np.array([c[0] for c in columns]).T, np.array([c[1] for c in columns]).T)


@dataclass(frozen=True, eq=False)
class Path:
    """A line of scenarios from no confounding, along which a tipping point is sought."""

    at: Callable[[Array], SensitivityModel]
    grids: tuple[Array, ...]  # each runs outward from 0
    headline: bool = True  # whether the summary reads it out


class Fitted(Protocol):
    """The analysis of one target, as a model sees it."""

    @property
    def design(self) -> Design: ...

    @property
    def splits(self) -> tuple[Nuisances, ...]: ...

    @property
    def question(self) -> Any: ...

    @property
    def plan(self) -> LearnerPlan: ...

    def estimate(self, project: bool, model: SensitivityModel | None = None) -> Any:
        """What the model reports, with its influence values."""

    @property
    def view(self) -> tuple[Design, Nuisances]:
        """The design and the first repeat's nuisances."""

    @property
    def view_within(self) -> tuple[Design, Nuisances]:
        """The same, with no weight on the rows that the target is not about."""

    def first_copy(self) -> Fitted:
        """Without the other imputed copies."""

    def as_two_arms(self) -> Fitted:
        """A plain study of its own rows, from whose predictions gains can be read."""

    def point(self, model: SensitivityModel, estimand: str | None = None) -> dict[str, Array]:
        """The nonparametric estimates of the model's parameters."""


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

    def bind(self: Model, design: Design, estimand: str, defaults: Mapping[str, Any]) -> Model:
        """Settle what depends on the data, the estimand or a preset's ``defaults``."""
        return self

    @abstractmethod
    def needs(self, estimand: str) -> set[str]:
        """The nuisances to fit."""

    def outcomes(self, design: Design, nuisances: Nuisances, arm: int) -> list[Outcome]:
        """An arm's outcome: one for all scenarios, or one each if they tilt missing values."""
        return [outcome_of(design, nuisances, arm)]

    @abstractmethod
    def scores(self, design: Design, nuisances: Nuisances, estimand: str) -> dict[str, Score]:
        """The per-row scores."""

    @abstractmethod
    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        """The smooth functions of the scores' means that are to be projected."""

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        """What users see: ``estimate``, or ``lower`` and ``upper``."""
        return parameters

    @abstractmethod
    def paths(self, design: Design, nuisances: Nuisances) -> dict[str, Path]:
        """Where to look for tipping points, by the name of each direction."""

    @abstractmethod
    def describe(self, design: Design, scenario: Mapping[str, float]) -> tuple[str, str]:
        """One scenario as a clause that can follow "if", and as a phrase that can follow "at"."""

    def annotate(self, fitted: Fitted, scenarios: pd.DataFrame) -> pd.DataFrame:
        """Tipping points, whose last column is their ``note``, with what helps to read them."""
        return scenarios

    def check(
        self, design: Design, nuisances: Nuisances, parameters: Mapping[str, Array]
    ) -> list[str]:
        """Reasons to distrust the estimates at these scenarios."""
        return []

    def remarks(self, parameters: Mapping[str, Array], errors: Mapping[str, Array]) -> list[str]:
        """Sentences for the summary, given the parameters' estimates and standard errors."""
        return []

    def plane(self: Model, design: Design, nuisances: Nuisances, extent: float, size: int) -> Model:
        """A square grid over two parameters, the first varying slowest, for a contour plot."""
        raise InputError(f"The {self.title} has one parameter, and so no contours. Use plot().")

    def benchmark(self, full: Fitted, reduced: Fitted, k: Array, name: str) -> pd.DataFrame:
        """Per multiplier, the scenario that k times the covariates left out would amount to."""
        raise InputError(
            f"The {self.title} has no benchmark. Use reanalyze() with ExponentialTilt, "
            "OmittedVariable or MarginalSensitivity, which have."
        )


def read_numbers(name: str, value: Any) -> Array:
    """One finite number or several, as a one-dimensional array."""
    wanted = f"{name} must be a number or a list of numbers; got {value!r:.60}."
    try:
        raw = np.atleast_1d(sorted(value) if isinstance(value, set) else value)
        numbers = raw.astype(float) if raw.dtype.kind in "iufO" else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is None:
        raise InputTypeError(wanted)
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(wanted)
    if not np.isfinite(numbers).all():
        bad = numbers[~np.isfinite(numbers)][0]
        raise InputError(f"{name} must be finite; got {bad}. For a limit, use a large number.")
    check_count(len(numbers))
    return numbers + 0.0  # no negative zero in labels


def check_count(scenarios: int) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(
            f"{scenarios:,} scenarios were asked for, and the limit is {MAX_SCENARIOS:,}. Use a "
            "coarser grid; tipping_point() finds a crossing exactly."
        )
