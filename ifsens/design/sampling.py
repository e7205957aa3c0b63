"""How the sample was drawn: its strata and clusters, and the subset of it that is analysed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, label, quoted, tidy_name
from ifsens.design.data.columns import Column, clean_column, clean_ids
from ifsens.design.data.table import DataTable, as_series
from ifsens.design.formula.compiler import compile_text
from ifsens.design.formula.namespace import Namespace
from ifsens.design.row_arguments import fetch
from ifsens.errors import DataError, DataWarning, InputError, warn

_MOST_NAMES = 5  # a longer list of strings that names no column is read as ids
_SUBSET_FORMS = "Give True or False for each row, or a condition such as 'age >= 65'."


@dataclass(frozen=True, eq=False)
class Ids:
    """The cluster or the stratum of every row of the data."""

    column: Column  # categorical
    parts: tuple[pd.Series, ...]  # the ids as given, in one column or several
    named: tuple[str, ...]  # the data columns that they were taken from by name
    part_codes: tuple[Array, ...]  # of each of the parts, once cleaned

    @property
    def codes(self) -> Array:
        return self.column.values.codes.astype(np.intp)

    def spelling(self, row: int) -> str:
        return " / ".join(label(part.iloc[row]) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Sampling:
    """Clusters and strata in the whole data, before any row is left out."""

    cluster: Ids | None
    strata: Ids | None

    @property
    def columns(self) -> dict[str, Column]:
        """Both, under keys that keep them apart from data columns."""
        both = {"cluster=": self.cluster, "strata=": self.strata}
        return {key: ids.column for key, ids in both.items() if ids is not None}

    @property
    def named(self) -> tuple[str, ...]:
        given = [ids for ids in (self.cluster, self.strata) if ids is not None]
        return tuple(name for ids in given for name in ids.named)

    @property
    def notes(self) -> tuple[str, ...]:
        if self.cluster is None or len(self.cluster.named) < 2:
            return ()
        return (
            f"A cluster is one combination of {quoted(self.cluster.named)}. For a sample drawn in "
            "several stages, give only the first stage's units as cluster=.",
        )

    def at(self, keep: Array) -> tuple[Array | None, Array | None, Array | None]:
        """Return the fields ``cluster``, ``strata`` and ``sampled`` of a Design."""
        if self.cluster is None and self.strata is None:
            return None, None, None
        stratum = np.zeros(len(keep), np.intp) if self.strata is None else self.strata.codes
        unit_ids = np.arange(len(keep)) if self.cluster is None else self.cluster.codes
        unit = _crossed(stratum, unit_ids)
        unit_codes, units_used = pd.factorize(unit[keep])
        stratum_codes, strata_used = pd.factorize(stratum[keep], sort=True)
        self._check_degrees_of_freedom(len(units_used), len(strata_used))

        distinct, first_rows = np.unique(unit, return_index=True)
        sampled = np.bincount(stratum[first_rows[distinct >= 0]])[strata_used]
        self._warn_of_lonely(strata_used[sampled == 1])
        return (
            None if self.cluster is None else unit_codes,
            None if self.strata is None else stratum_codes,
            sampled,
        )

    def cluster_columns_at(self, keep: Array) -> dict[str, Array]:
        """Return each column's own codes, if several make the clusters."""
        if self.cluster is None or len(self.cluster.named) < 2:
            return {}
        pairs = zip(self.cluster.named, self.cluster.part_codes, strict=True)
        return {name: pd.factorize(codes[keep])[0] for name, codes in pairs}

    @property
    def _unit(self) -> str:
        return "row" if self.cluster is None else "cluster"

    def _check_degrees_of_freedom(self, n_units: int, n_strata: int) -> None:
        if n_units > n_strata:
            return
        if self.cluster is not None and n_units == 1:
            raise DataError(
                "cluster puts every row in one cluster, from which no variance can be estimated. "
                "Give the id of each row's cluster, or leave cluster out."
            )
        raise DataError(
            f"The rows in use have one {self._unit} in each of their {n_strata:,} strata, which "
            "leaves no degrees of freedom for a variance. Merge similar strata, and check that "
            "strata= and cluster= are not the same column, or swapped."
        )

    def _warn_of_lonely(self, lonely: Array) -> None:
        if self.strata is None or not len(lonely):
            return
        distinct, first_rows = np.unique(self.strata.codes, return_index=True)
        names = quoted(self.strata.spelling(row) for row in first_rows[np.isin(distinct, lonely)])
        subject = f"Stratum {names} has" if len(lonely) == 1 else f"Strata {names} each have"
        warn(
            f"{subject} only one {self._unit}. For the variance it is centred at the grand mean, "
            'as with lonely.psu="adjust" in R\'s survey package, which tends to overstate the '
            "variance. To avoid that, merge it with a similar stratum.",
            DataWarning,
        )


def read_ids(subject: str, given: Any, table: DataTable) -> Ids | None:
    if given is None:
        return None
    arguments = list(given) if _is_list_of_names(given, table) else [given]
    parts = tuple(fetch(subject, argument, table) for argument in arguments)
    named = tuple(tidy_name(name) for name in arguments if isinstance(name, str))
    columns = [clean_ids(part, subject) for part in parts]
    codes = columns[0].values.codes
    for column in columns[1:]:
        codes = _crossed(codes, column.values.codes)
    values = pd.Categorical.from_codes(codes, pd.RangeIndex(int(codes.max()) + 1))
    notes = tuple(note for column in columns for note in column.notes)
    return Ids(Column(values, notes), parts, named, tuple(each.values.codes for each in columns))


def _is_list_of_names(given: Any, table: DataTable) -> bool:
    """Tell ``["school", "class"]`` from a list with an id for each row."""
    if not isinstance(given, list | tuple) or len(given) in (0, len(table)):
        return False
    if not all(isinstance(name, str) for name in given):
        return False
    return len(given) <= _MOST_NAMES or any(name in table for name in given)


def _crossed(first: Array, second: Array) -> Array:
    """Number the pairs of codes from 0, with -1 where either is missing."""
    known = (first >= 0) & (second >= 0)
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    codes = np.full(len(pairs), -1)
    codes[known] = pd.factorize(pairs[known], sort=True)[0]
    return codes


def read_subset(
    subset: Any, table: DataTable, env: Mapping[str, Any]
) -> tuple[Array, tuple[str, ...]]:
    """Return the mask of the rows to analyse, and a note. As in R, missing means left out."""
    if subset is None:
        return np.ones(len(table), dtype=bool), ()
    if isinstance(subset, str):
        subject = f"The subset {subset!r}"
        values = _evaluate_subset(subset, table, env)
    else:
        subject, values = "The subset", subset
    truths = _truth_values(values, table)
    within = truths == 1
    undecided = int(np.isnan(truths).sum())
    missing = f" It is missing in {counted(undecided, 'row')}, read as False." if undecided else ""
    if not within.any():
        raise DataError(f"{subject} has none of the {len(table):,} rows.{missing} Check it.")
    if within.all():
        return within, ()
    return within, (f"{subject} has {within.sum():,} of the {len(table):,} rows.{missing}",)


def _evaluate_subset(text: str, table: DataTable, env: Mapping[str, Any]) -> Array:
    expression = compile_text(text, Namespace(table, env, sees_missing=True), "subset")
    columns = {
        name: clean_column(table.column(name), f"Column {name!r}") for name in expression.sources
    }
    if expression.code is None:
        return np.asarray(columns[expression.sources[0]].values)
    return np.asarray(expression.compute(columns))


def _truth_values(values: Any, table: DataTable) -> Array:
    """Return 1, 0 or NaN for each row, refusing anything else."""
    if np.ndim(values) == 0:
        raise InputError(f"subset must hold a value for each row; got {values!r}. {_SUBSET_FORMS}")
    series = as_series(values, "subset")
    column = clean_column(series, "subset") if len(series) else Column(np.empty(0))
    if column.categorical or not np.isin(column.values[~column.missing], (0, 1)).all():
        found = joined(map(label, series.dropna().unique()[:3]))
        raise InputError(
            f"subset holds values such as {found}, and not True or False; row positions and labels "
            f"are not accepted. {_SUBSET_FORMS}"
        )
    fetch("subset", values, table)  # checks the length and the order of the rows
    return column.values
