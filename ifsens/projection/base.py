"""What every projection takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.errors import ConvergenceWarning, warn
from ifsens.projection.variates import Submodel

TINY = 1e-300  # keeps a denominator positive when a column is constant


@dataclass(frozen=True)
class Sweep:
    """One pass of Algorithm 1 over the constraints."""

    column: int  # of the values that were projected
    fold: int  # from 1; 0 where all folds move together
    sweep: int  # from 1
    change: float  # the mean squared change in the values
    variance: float  # of the values after the pass
    converged: bool


@dataclass(frozen=True, eq=False)
class Correction:
    """What to subtract from k columns of influence values."""

    values: Array  # (n, k)
    gains: Array  # (constraints, k): each one's part in the fall of the sum of squares
    sweeps: tuple[Sweep, ...] = ()


class Projector(Protocol):
    """A projection that is ready for one sample and one split into folds."""

    def correct(self, values: Array, expected: Array | None) -> Correction:
        """Estimate the part of the influence values that the constraints remove.

        ``values`` are centred, of shape (n, k), and each column is projected on its own.
        ``expected`` is a plug-in estimate of their mean given the covariates, if there is one.
        """


class Projection(ABC):
    """Settings of a way to project."""

    name: ClassVar[str]
    cheap: ClassVar[bool]  # whether a summary can afford a few dozen more projections

    @property
    def calibrated(self) -> bool:
        """Whether the projected values' variance is the estimator's."""
        return True

    def check_size(self, submodel: Submodel) -> None:  # noqa: B027  (most have no limit)
        """Raise `ConstraintError` if the constraints are too many, before anything is fitted."""

    @abstractmethod
    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> Projector:
        """Do the work that all columns of influence values share.

        ``folds`` holds each row's fold, from 0. ``seed`` is for whatever is drawn at random.
        """


def apportion(gains: Array, squares: Array, removed: Array) -> Array:
    """Express the constraints' gains as shares of the variance that add up to the share removed.

    What the gains leave unexplained, such as covariances between separately projected
    quantities, is spread over the constraints by the size of their gains.

    ``gains`` and the result have shape (constraints, k). For each of the k columns, ``squares`` is
    the sum of squares before the projection, and ``removed`` is one minus the variance ratio.
    """
    shares = gains / np.maximum(squares, TINY)
    unexplained = removed - shares.sum(axis=0)
    proportions = np.abs(shares) / np.maximum(np.abs(shares).sum(axis=0), TINY)
    return shares + proportions * unexplained


def sweep_table(sweeps: Sequence[Sweep]) -> pd.DataFrame:
    """A row for each sweep, with a column for each of its fields."""
    columns = [field.name for field in fields(Sweep)]
    return pd.DataFrame([asdict(sweep) for sweep in sweeps], columns=columns)


def warn_of_sweeps(sweeps: Sequence[Sweep]) -> None:
    """Warn if any run of Algorithm 1 stopped before it converged."""
    runs = sum(s.sweep == 1 for s in sweeps)
    converged = sum(s.converged for s in sweeps)
    if converged < runs:
        warn(
            f"{runs - converged} of {runs} runs of the alternating projection stopped at the cap "
            f"of {max(s.sweep for s in sweeps)} sweeps without converging. Raise max_sweeps or "
            "tolerance in SuperLearnerProjection. The result's .sweeps shows each sweep's change.",
            ConvergenceWarning,
        )
