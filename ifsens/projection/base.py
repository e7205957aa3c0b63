"""What every projection takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ifsens._typing import Array
from ifsens.projection.variates import Submodel


@dataclass(frozen=True)
class Sweep:
    """One pass of Algorithm 1 over the constraints."""

    column: int
    fold: int  # from 1; 0 where all folds move together
    sweep: int
    change: float
    variance: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Correction:
    """What to subtract from k columns of influence values."""

    values: Array  # (n, k)
    gains: Array  # (constraints, k): each one's part in the fall of the sum of squares
    sweeps: tuple[Sweep, ...] = ()


class Projector(Protocol):
    def correct(self, values: Array, expected: Array | None) -> Correction:
        """Project centred (n, k) ``values``; ``expected`` is a plug-in for their mean given X."""


class Projection(ABC):
    """Settings of a way to project."""

    name: ClassVar[str]
    cheap: ClassVar[bool]  # whether a summary can afford a few dozen more projections

    @property
    def calibrated(self) -> bool:
        """Whether the projected values' variance is the estimator's."""
        return True

    @abstractmethod
    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> Projector:
        """Do the work that all columns share."""
