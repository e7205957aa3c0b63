"""What every projection takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.errors import ConvergenceWarning, warn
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

    def check_size(self, submodel: Submodel) -> None:  # noqa: B027  (most have no limit)
        """Refuse constraints that are too many for this projection, before anything is fitted."""

    @abstractmethod
    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> Projector:
        """Do the work that all columns share."""


def apportion(gains: Array, squares: Array, removed: Array) -> Array:
    """Constraints' gains as shares of the original sum of squares, adding up to ``removed``.

    What the gains leave unexplained, such as covariances between separately projected
    quantities, is spread over the constraints by the size of their gains.
    """
    shares = gains / np.maximum(squares, 1e-300)
    size = np.abs(shares) / np.maximum(np.abs(shares).sum(axis=0), 1e-300)
    return shares + size * (removed - shares.sum(axis=0))


def sweep_table(sweeps: Sequence[Sweep]) -> pd.DataFrame:
    return pd.DataFrame([asdict(s) for s in sweeps], columns=[f.name for f in fields(Sweep)])


def warn_of_sweeps(sweeps: Sequence[Sweep]) -> None:
    runs, finished = sum(s.sweep == 1 for s in sweeps), sum(s.converged for s in sweeps)
    if finished < runs:
        warn(
            f"{runs - finished} of {runs} runs of the alternating projection stopped at the cap of "
            f"{max(s.sweep for s in sweeps)} sweeps. Raise max_sweeps or tolerance in "
            "SuperLearnerProjection; the history is in .sweeps.",
            ConvergenceWarning,
        )
