"""Several columns cleaned together, with one mask for the rows that are complete."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.arguments import one_of
from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, located, tidy_name
from ifsens.design.data.checks import check_finite, check_levels, warn_if_identifier
from ifsens.design.data.columns import Column, clean_column, sorted_levels
from ifsens.design.data.csv_hints import wrong_separator
from ifsens.design.data.missing_codes import warn_of_codes
from ifsens.design.data.table import open_table
from ifsens.errors import DataError, DataWarning, warn


@dataclass(frozen=True, eq=False)
class CleanFrame:
    """The complete rows of some columns. Nothing here aliases the data."""

    frame: pd.DataFrame  # float or unordered categorical, in the data's order, with a RangeIndex
    keep: Array  # the mask of these rows in the data
    notes: tuple[str, ...]  # what was converted, merged or dropped


def clean_frame(
    data: Any, columns: Iterable[str] | None = None, *, missing: str = "drop"
) -> CleanFrame:
    """Turn columns into floats and categories, and keep the rows where all are present.

    Only ``columns`` are looked at; by default, all. ``missing="raise"`` refuses incomplete rows.
    """
    one_of("missing", missing, ("drop", "raise"))
    table = open_table(data)
    if columns is None and len(table.names) == 1 and (hint := wrong_separator(table.names)):
        raise DataError(f"The data have a single column.{hint}")
    if columns is None:
        asked, empty = table.without_empty(table.names)
    else:
        asked, empty = [tidy_name(name) for name in columns], ()
    raw = {name: table.column(name) for name in asked}
    read = {
        name: clean_column(raw[name], f"Column {name!r}") for name in table.names if name in raw
    }
    keep, dropped = complete_rows(read, np.ones(len(table), dtype=bool), missing)
    kept = keep_rows(read, keep)
    frame = covariate_frame(kept, int(keep.sum()))
    if columns is None:
        for name, column in kept.items():
            warn_if_identifier(name, column.values)
    notes = tuple(note for column in read.values() for note in column.notes)
    return CleanFrame(frame, keep, dropped + empty + notes)


def complete_rows(
    columns: Mapping[str, Column], within: Array, missing: str, remedy: str = ""
) -> tuple[Array, tuple[str, ...]]:
    """Return the mask of the rows ``within`` that lack no value, and a note if there are others.

    ``remedy`` ends the message when most rows are lost.
    """
    keep = within.copy()
    gaps = {}
    for name, column in columns.items():
        if (absent := column.missing & within).any():
            gaps[name] = int(absent.sum())
            keep &= ~absent
    if not gaps:
        return keep, ()
    n = int(within.sum())
    n_kept = int(keep.sum())
    causes = counts_by_column(gaps)
    if not n_kept:
        raise DataError(
            f"None of the {n:,} rows is complete (missing values in {causes}). Leave out the "
            f"columns with the most missing values, or fill them in.{remedy}"
        )
    if missing == "raise":
        raise DataError(
            f"Values are missing in {located(np.flatnonzero(within & ~keep))}: {causes}. Fill "
            "them in, or pass missing='drop' to use the complete rows."
        )
    note = f"Dropped {counted(n - n_kept, 'row')} of {n:,} for missing values ({causes})."
    if n_kept < n / 2:
        warn(f"{note} The rest may not represent the sample.{remedy}", DataWarning)
    return keep, (note,)


def counts_by_column(counts: Mapping[str, int]) -> str:
    """List counts for a message, the largest first."""
    names = sorted(counts, key=lambda name: (-counts[name], name))
    return joined(f"{name}: {counts[name]:,}" for name in names)


def keep_rows(
    columns: Mapping[str, Column], keep: Array, unchecked: Collection[str] = ()
) -> dict[str, Column]:
    """Cut data columns down to the kept rows, and check the numbers that remain.

    The columns named in ``unchecked`` are not searched for codes that mean missing.
    """
    for name, column in columns.items():
        if column.categorical or not (seen := keep & ~column.missing).any():
            continue
        values = column.at(seen).values
        remedy = "Correct those values, or set them to NaN to drop the rows."
        check_finite(values, f"Column {name!r}", seen, remedy)
        if name not in unchecked:
            warn_of_codes(values, f"Column {name!r}", column.missing_codes)
    return {name: column.at(keep) for name, column in columns.items()}


def spread(column: Column, rows: Array) -> Column:
    """Put a column's values at the rows of a mask, and make the other rows missing."""
    if rows.all():
        return column
    if column.categorical:
        codes = np.full(len(rows), -1)
        codes[rows] = column.values.codes
        return replace(column, values=pd.Categorical.from_codes(codes, dtype=column.values.dtype))
    values = np.full((len(rows), *column.values.shape[1:]), np.nan)
    values[rows] = column.values
    return replace(column, values=values)


def fill(column: Column) -> Column:
    """Replace missing numbers by the mean of the others, and missing labels by a last level."""
    values, absent = column.values, column.missing
    if not absent.any():
        return column
    if column.categorical:
        level = "missing"
        while level in values.categories:
            level = f"({level})"
        codes = np.where(absent, len(values.categories), values.codes.astype(np.intp))
        return replace(column, values=pd.Categorical.from_codes(codes, [*values.categories, level]))
    # Rounding must not move the mean of a constant off it.
    low = np.nanmin(values, axis=0)
    high = np.nanmax(values, axis=0)
    mean = np.clip(np.nanmean(values, axis=0), low, high)
    return replace(column, values=np.where(absent, mean, values))


def covariate_frame(columns: Mapping[str, Column], n: int) -> pd.DataFrame:
    """Copy complete columns into a frame of floats and unordered categories."""
    values = {}
    for name, column in columns.items():
        if column.categorical:
            check_levels(column.values, f"Column {name!r}")
        values[name] = sorted_levels(column.values) if column.categorical else column.values
    return pd.DataFrame(values, index=pd.RangeIndex(n), copy=True)


def row_codes(columns: Iterable[Any]) -> Array:
    """Number the distinct rows of some columns from 0."""
    frame = pd.DataFrame({j: pd.Series(column).array for j, column in enumerate(columns)})
    return pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]
