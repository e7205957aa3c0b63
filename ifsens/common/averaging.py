"""Two ways from per-row scores to an estimate and its variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.errors import DataError

_FEWEST_UNITS = 5


@dataclass(frozen=True, eq=False)
class Averager:
    """The median over groups of rows of their means, and of those means' variances.

    One group of all the rows gives the usual pooled estimate. The paper takes each fold as a
    group, and so reports the variance of one fold's estimate.
    """

    units: Units
    groups: tuple[tuple[Array | slice, Units], ...]

    @classmethod
    def of(cls, units: Units, folds: Array | None = None) -> Averager:
        if folds is None:
            return cls(units, ((slice(None), units),))
        masks = (folds == k for k in range(folds.max() + 1))
        groups = tuple((mask, units.take(mask)) for mask in masks)
        if (fewest := min(part.count for _, part in groups)) < _FEWEST_UNITS:
            raise DataError(
                f"The preset estimates a variance within each fold, and one has only {fewest} "
                f"independent units; it needs {_FEWEST_UNITS}. Use fewer folds, or no preset."
            )
        return cls(units, groups)

    def mean(self, values: Array) -> Array:
        return median([units.mean(values[rows]) for rows, units in self.groups])

    def variance(self, influence: Array) -> Array:
        return median([units.variance(influence[rows]) for rows, units in self.groups])


def median(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.median(arrays, axis=0)
