"""Imputed copies that arrive in one long file, or in a dict, taken apart."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.design.data.table import DataTable, as_table
from ifsens.design.limits import refuse_above
from ifsens.errors import DataError

# The columns by which mice, Stata (mi and ice), SAS, SPSS and IVEware number the copies and the
# rows. R's read.csv puts an X before an underscore, and SAS's transport files cut names short.
_NUMBERS_OF_COPIES = {".imp", "_mi_m", "_mj", "_imputation_", "_imputat", "imputation_", "_mult_"}
_NUMBERS_OF_ROWS = {".id", "_mi_id", "_mi"}


def bookkeeping(table: DataTable) -> tuple[str, ...]:
    """The columns that the imputing software added, which '.' does not stand for."""
    if not _named(table, _NUMBERS_OF_COPIES):
        return ()
    return _named(table, {*_NUMBERS_OF_COPIES, *_NUMBERS_OF_ROWS, "_mi_miss"})


def copy_column(table: DataTable) -> str | None:
    """The name of the column that numbers the copies, if there are several."""
    names = _named(table, _NUMBERS_OF_COPIES)
    return next((name for name in names if table.column(name).nunique() > 1), None)


def unstack(table: DataTable, name: str) -> list[DataTable]:
    """The complete copies in a long file. Copy 0 is the data before imputation, and is left out."""
    numbers = _copy_numbers(table.column(name), name)
    remedy = f"If {name!r} does not number imputed copies, rename it."
    refuse_above("MAX_COPIES", len(np.unique(numbers[numbers > 0])), "copies", remedy, DataError)
    blocks = {number: np.flatnonzero(numbers == number) for number in sorted(set(numbers) - {-1})}
    original = blocks.pop(0, None)
    if not blocks:
        raise DataError(f"The column {name!r} has no copy numbered 1 or more. {remedy}")
    id_names = _named(table, _NUMBERS_OF_ROWS)
    rows = list(blocks.values())
    if id_names:
        ids = pd.factorize(table.column(id_names[0]))[0]
        rows = [_by_id(each, original, ids, id_names[0]) for each in rows]
    if len(sizes := sorted({len(each) for each in rows})) > 1:
        raise DataError(
            f"The column {name!r} shows that the data are imputed copies, but these have from "
            f"{sizes[0]:,} to {sizes[-1]:,} rows. Pass the whole file, and leave rows out with "
            "subset=."
        )
    if original is not None and len(original) > sizes[0]:
        raise DataError(
            f"The imputed copies in {name!r} have fewer rows than the original, as in Stata's "
            "mlong style, and no column identifies the rows. Keep _mi_id, or run 'mi convert "
            "flong' first."
        )
    return [table.take(each, table.index[rows[0]]) for each in rows]


def copies_in_dict(data: Mapping[Any, Any]) -> list[Any] | None:
    """The frames of a dict, if they are copies of each other. The sheets of a workbook are not."""
    frames = list(data.values())
    if len(frames) < 2 or not all(len(getattr(each, "columns", ())) > 1 for each in frames):
        return None
    first, *_, other = map(as_table, frames if len(frames) == 2 else frames[1:])
    if not _share_most_values(first, other):
        return None
    is_original = str(next(iter(data))) == "0" and _gaps(as_table(frames[0])) > _gaps(other)
    return frames[1:] if is_original else frames


def _named(table: DataTable, known: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in table.names if name.casefold().removeprefix("x") in known)


def _copy_numbers(column: pd.Series, name: str) -> Array:
    """SPSS labels copy 0 "Original data", and R may hold a factor. Blank rows get -1."""
    text = column.astype(object).where(column.notna(), -1).astype(str)
    numbers = pd.to_numeric(text.str.replace("(?i)^original.*", "0", regex=True), errors="coerce")
    if numbers.isna().any():
        raise DataError(
            f"The column {name!r} is taken to number the imputed copies, but holds "
            f"{text[numbers.isna()].iloc[0]!r}. Give each row its copy's number, or rename the "
            "column."
        )
    return numbers.to_numpy(float).round(9)


def _by_id(rows: Array, original: Array | None, ids: Array, name: str) -> Array:
    """A copy's rows in the order of their ids. Stata's mlong style holds only those it changed."""
    if len(np.unique(ids[rows])) < len(rows):
        raise DataError(f"{name!r} repeats within an imputed copy. Drop the duplicated rows.")
    if original is not None:
        rows = np.append(rows, original[~np.isin(ids[original], ids[rows])])
    return rows[np.argsort(ids[rows])]


def _share_most_values(first: DataTable, other: DataTable) -> bool:
    if len(first) != len(other) or set(first.names) != set(other.names):
        return False
    pairs = (
        [each.column(name).iloc[:1000].astype(str).to_numpy() for each in (first, other)]
        for name in first.names
    )
    return bool(np.mean([np.mean(a == b) for a, b in pairs]) > 0.6)


def _gaps(table: DataTable) -> int:
    return sum(int(table.column(name).isna().sum()) for name in table.names)
