"""The rows that a learner is fitted to, and what it may know of their columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units

NO_FACTOR = -1


@dataclass(frozen=True, eq=False)
class OwnColumns:
    """The columns of X that code factors symmetrically: an indicator for every level.

    Contrasts single out a reference level, towards which a penalty would pull all the others.
    """

    columns: Array  # positions in X of the numeric columns and the indicators
    factor: Array  # for each of those, the number of its factor, or NO_FACTOR


@dataclass(frozen=True, eq=False)
class Training:
    """Rows to learn from."""

    X: Array
    y: Array
    units: Units
    names: tuple[str, ...] = ()  # of the design matrix, whose columns come first in X
    coding: OwnColumns | None = None  # None where X is all that is known, as outside `ifsens.fit`

    def take(self, rows: Array | slice) -> Training:
        return replace(self, X=self.X[rows], y=self.y[rows], units=self.units.take(rows))

    def after(self, column: Array, name: str) -> Training:
        """With one more numeric column, as the first."""
        coding = self.coding and OwnColumns(
            np.append(0, 1 + self.coding.columns), np.append(NO_FACTOR, self.coding.factor)
        )
        X, names = np.column_stack([column, self.X]), (name, *self.names)
        return replace(self, X=X, names=names, coding=coding)

    def with_factor(self, indicators: Array) -> Training:
        """With the indicators of one more factor, as the last columns."""
        width, added = self.X.shape[1], np.arange(indicators.shape[1])
        columns = np.append(np.arange(width)[self.own_columns], width + added)
        number = self.factor.max(initial=NO_FACTOR) + 1
        factor = np.append(self.factor, np.full(len(added), number))
        return replace(self, X=np.hstack([self.X, indicators]), coding=OwnColumns(columns, factor))

    @property
    def binary(self) -> bool:
        return is_binary(self.y)

    @property
    def weights(self) -> Array:
        """The sampling weights, with mean one in these rows."""
        return self.units.weights / self.units.weights.mean()

    @property
    def own_columns(self) -> Array | slice:
        """The columns of X that the built-in learners read."""
        if self.coding is None or len(self.coding.columns) == self.X.shape[1]:
            return slice(None)
        return self.coding.columns

    @property
    def factor(self) -> Array:
        """The factor behind each of `own_columns`."""
        return np.full(self.X.shape[1], NO_FACTOR) if self.coding is None else self.coding.factor


@dataclass(frozen=True, eq=False)
class Scaling:
    """The centre and spread of training columns, which make every learner free of units."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, values: Array) -> Scaling:
        """By the mean and the standard deviation."""
        # A column that is constant here, such as a level unseen in this fold, is scaled to zero.
        varies = values.max(axis=0) > values.min(axis=0)
        return cls(values.mean(axis=0), np.where(varies, values.std(axis=0), np.inf))

    @classmethod
    def for_penalties(cls, X: Array) -> Scaling:
        """The same, but a column with two values is scaled as if they were equally common.

        A rare indicator would otherwise be stretched so far that a penalty hardly held it.
        """
        low = X.min(axis=0)
        high = X.max(axis=0)
        centre = X.mean(axis=0)
        centred = X - centre
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(X))
        spread = np.where(has_two_values(X), (high - low) / 2, spread)
        return cls(centre, np.where(high > low, spread, np.inf))

    def apply(self, values: Array) -> Array:
        return (values - self.centre) / self.spread

    def undo(self, values: Array) -> Array:
        return self.centre + values * np.where(np.isfinite(self.spread), self.spread, 0)


def is_binary(y: Array) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def has_two_values(X: Array) -> Array:
    """Flag the columns that take exactly two values."""
    low, high = X.min(axis=0), X.max(axis=0)
    return (high > low) & ((low == X) | (high == X)).all(axis=0)


def rows_marked(X: Array) -> Array:
    """Per indicator, the count of its rarer value; 0 for a constant, and inf for other columns."""
    at_top = (X.max(axis=0) == X).sum(axis=0)
    rarer = np.minimum(at_top, len(X) - at_top)
    return np.where(has_two_values(X) | (rarer == 0), rarer, np.inf)


def some_rows(n: int, most: int, seed: int = 0) -> Array | slice:
    """All n rows, or a random sample. Every k-th row would miss whole waves of a panel."""
    if n <= most:
        return slice(None)
    return np.sort(np.random.default_rng(seed).choice(n, most, replace=False))


def enough_rows(data: Training, all_up_to: int, seed: int) -> Array | slice:
    """All of a moderate sample, and of a larger one a part that grows as the root of its size.

    What a rare event teaches depends on how many there are, so such a target keeps more rows.
    """
    n = len(data.y)
    most = np.sqrt(n * all_up_to)
    if data.binary:
        share = data.y.mean()
        most /= max(4 * share * (1 - share), 1 / n)
    return some_rows(n, int(most), seed)
