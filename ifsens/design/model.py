"""The checked arrays that every later step works on."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.formula.rank import constant_columns, independent_columns

# Columns by name, each with its (n,) values and the data columns behind it.
NamedColumns: TypeAlias = dict[str, tuple[Array, frozenset[str]]]


@dataclass(frozen=True)
class Role:
    """The outcome or the treatment, as the formula gave it."""

    name: str  # the expression as typed
    sources: tuple[str, ...]  # the data columns that it uses
    labels: tuple[str, str] | None  # what 0 and 1 stand for; None unless it has two values

    @property
    def binary(self) -> bool:
        return self.labels is not None


@dataclass(frozen=True, eq=False)
class FactorTerm:
    """A term with factors in it, by its levels: none of them is singled out as the reference."""

    name: str
    sources: frozenset[str]
    codes: Array  # (n,) from 0: each row's level, or its cell where factors are crossed
    slopes: Array | None  # (n, k): the numbers that each level multiplies, as x in site:x
    contrasts: tuple[str, ...]  # the columns of the design matrix that code this term

    @property
    def n_levels(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def width(self) -> int:
        """How many columns it has when each level gets its own."""
        return self.n_levels * (1 if self.slopes is None else self.slopes.shape[1])


@dataclass(frozen=True, eq=False)
class Coding:
    """What a column of `Design.covariates` no longer shows, and subgroups need."""

    levels: tuple[Any, ...] = ()  # in their declared order; none for numbers
    ordered: bool = False
    text: bool = False  # whether the levels arrived as plain text
    words: tuple[str, str] | None = None  # how 0 and 1 were spelt, in a column of yes and no
    scale: dict[Any, float] | None = None  # the number of each declared level
    seen: Array | None = None  # (n,) False where the value was filled in


@dataclass(frozen=True, eq=False)
class Design:
    """A formula evaluated on the n rows that are analysed. Nothing here aliases the data."""

    formula: str
    outcome: Role
    treatment: Role
    y: Array  # (n,) float; 0 or 1 if binary
    t: Array  # (n,) float; 0 or 1 if binary, or a position in `arms`
    X: Array  # (n, p) float, without intercept, constant or collinear columns; p may be 0
    columns: tuple[str, ...]  # the p names
    sources: tuple[frozenset[str], ...]  # the data columns behind each of the p
    covariates: pd.DataFrame  # the data columns of the covariate part: float or categorical
    data_columns: tuple[str, ...]  # every column name of the data, for messages
    weights: Array | None  # (n,) positive, as given
    cluster: Array | None  # (n,) codes from 0, in order of first appearance
    folds: Array | None  # (n,) codes from 0, where the user gave fold ids
    nuisances: dict[str, Array]  # the user's own predictions, (n,) each
    index: pd.Index  # the data's index at the n rows
    n_dropped: int
    notes: tuple[str, ...]  # whole sentences on what was converted, merged or dropped
    warnings: tuple[str, ...] = ()  # of likely mistakes in the data; the summary repeats them
    factors: tuple[FactorTerm, ...] = ()  # all but the lone factors with two levels
    left_out: tuple[tuple[str, str, int], ...] = ()  # (reason with {} for the column, column, rows)
    subset: str = ""  # the rows that subset= chose, in words; empty if that is all of them
    # A sample drawn by clusters or within strata:
    strata: Array | None = None  # (n,) codes from 0; clusters are then numbered across strata
    sampled: Array | None = None  # clusters, or else rows, per stratum, before any was left out
    cluster_columns: dict[str, Array] = field(default_factory=dict)  # if several: each one's codes
    split_rows: Array | None = None  # (n,) whether folds may take the row from its cluster
    # Under missing="keep":
    seen: Array | None = None  # (n,) whether y was observed; elsewhere it is a placeholder
    filled: dict[str, int] = field(default_factory=dict)  # missing values per covariate column
    # For Surv(time, event), where y is the time:
    event: Array | None = None  # (n,) whether follow-up ended in the event, and not in censoring
    competing: Array | None = None  # (n,) the number of a competing cause, from 1, or else 0
    causes: tuple[str, ...] = ()  # the labels of the event and of its competitors
    in_days: bool = False  # whether the time was made from dates or durations, and so has a unit
    units_per_day: float = 1.0
    resolution: float = 0.0  # times that differ by no more than this are tied
    # For three or more arms, which t numbers from 0:
    arms: tuple[str, ...] = ()  # their labels, the reference first
    codings: dict[str, Coding] = field(default_factory=dict)  # by covariate column
    collinear: NamedColumns = field(default_factory=dict)  # left out of X, whose columns span them

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def units(self) -> Units:
        units = Units.of(self.n, self.weights, self.cluster)
        if self.sampled is None:
            return units
        strata = np.zeros(self.n, dtype=np.intp) if self.strata is None else self.strata
        return replace(units, strata=strata, sampled=self.sampled)

    @cached_property
    def fold_units(self) -> Units:
        """The units that stay whole in folds, and that the learners take as independent."""
        return self.units if self.split_rows is None else self.units.split(self.split_rows)

    @property
    def n_arms(self) -> int:
        """How many arms t numbers; 0 for a continuous treatment."""
        return len(self.arms) or 2 * self.treatment.binary

    @property
    def arm_names(self) -> tuple[str, ...]:
        return self.arms or ("control", "treated")[: self.n_arms]

    @property
    def training_rows(self) -> Array:
        """The mask of the rows to learn from: all, unless a refit has set some weights to zero."""
        return self.units.weights > 0

    def recorded(self, covariate: str) -> Array:
        """The mask of the rows in which a covariate was not filled in."""
        seen = self.codings.get(covariate, Coding()).seen
        return np.ones(self.n, dtype=bool) if seen is None else seen

    def contrast_label(self, arm: int) -> str:
        """Among three or more arms, the name of this one's comparison with the reference."""
        return f"{self.arms[arm]} - {self.arms[0]}"

    def of_own_arm(self, by_arm: Sequence[Array] | Array) -> Array:
        """Each row's entry in the values of its own arm."""
        return np.asarray(by_arm)[self.t.astype(np.intp), np.arange(self.n)]

    def count_by_arm(self, rows: Array) -> str:
        """How many of the masked rows each arm has, in brackets; nothing if there are no arms."""
        counts = [int((rows & (self.t == arm)).sum()) for arm in range(self.n_arms)]
        if self.arms:
            sizes = (f"{count:,} in {arm}" for arm, count in zip(self.arms, counts, strict=True))
            return f" ({', '.join(sizes)})"
        return f" ({counts[1]:,} treated, {counts[0]:,} controls)" if counts else ""

    def table_by_arm(self, row_of: Callable[[int], dict[str, float]]) -> pd.DataFrame:
        rows = [row_of(arm) for arm in range(self.n_arms)]
        return pd.DataFrame(rows, pd.Index(self.arm_names, name="arm"))

    def seen_in(self, arm: int) -> Array:
        """The mask of an arm's rows whose outcome was observed."""
        return self.t == arm if self.seen is None else (self.t == arm) & self.seen

    def without(self, covariates: Collection[str]) -> Design:
        """The design less every term that uses one of these columns, and any supplied nuisances.

        A column that was collinear with those terms comes back, as in a fit that never had them.
        """
        kept = [j for j, sources in enumerate(self.sources) if sources.isdisjoint(covariates)]
        reduced = replace(
            self,
            X=self.X[:, kept],
            columns=tuple(self.columns[j] for j in kept),
            sources=tuple(self.sources[j] for j in kept),
            collinear={k: v for k, v in self.collinear.items() if v[1].isdisjoint(covariates)},
            factors=tuple(term for term in self.factors if term.sources.isdisjoint(covariates)),
            nuisances={},
        )
        return reduced._pruned_again() if reduced.collinear else reduced

    def _pruned_again(self) -> Design:
        """Choose the columns of X anew, from its own and the collinear ones."""
        own = zip(self.columns, self.X.T, self.sources, strict=True)
        every = {name: (values, sources) for name, values, sources in own} | self.collinear
        names = sorted(every)
        X = np.column_stack([every[name][0] for name in names])
        is_kept = independent_columns(X, constant_columns(X))
        kept = tuple(compress(names, is_kept))
        return replace(
            self,
            X=X.compress(is_kept, axis=1),
            columns=kept,
            sources=tuple(every[name][1] for name in kept),
            collinear={name: every[name] for name in compress(names, ~is_kept)},
        )
