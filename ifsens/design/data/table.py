"""One view of every accepted kind of data frame. A column is converted only when it is used."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.wording import counted, quoted, tidy_name
from ifsens.design.data.csv_hints import misreading, warn_if_shifted
from ifsens.design.data.labels import alphabetical
from ifsens.errors import DataError, InputTypeError, suggest

# The corner of the data that is searched for a header row that was read as values.
_ROWS_SEARCHED = 10
_COLUMNS_SEARCHED = 50

# pandas can hold these Arrow types, but cannot compute with them.
_OPAQUE_TYPES = ("string_view", "binary_view", "run_end_encoded", "halffloat", "null")
_R_INTEGER_NA = -(2**31)


class DataTable:
    """Named columns of one length, fetched by position so that duplicate names do no harm."""

    def __init__(self, names: Iterable[object], index: pd.Index, fetch: Callable[[int], Any]):
        self.names = tuple(map(tidy_name, names))
        self.index = index
        self._fetch = fetch
        self._counts = Counter(self.names)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return name in self._counts

    def column(self, name: str) -> pd.Series:
        """Return a column as it arrived. It may share memory with the caller's data."""
        if name not in self:
            raise DataError(self.unknown(name))
        if self._counts[name] > 1:
            raise DataError(
                f"The data have {self._counts[name]} columns named {name!r}. Rename or drop all "
                "but one, for example with data.loc[:, ~data.columns.duplicated()]."
            )
        return as_series(self._fetch(self.names.index(name)), f"Column {name!r}")

    def take(self, rows: np.ndarray, index: pd.Index) -> DataTable:
        """The rows at these positions, under new labels."""

        def fetch(position: int) -> pd.Series:
            column = as_series(self._fetch(position), f"Column {self.names[position]!r}")
            return column.iloc[rows].set_axis(index)

        return DataTable(self.names, index, fetch)

    def without_empty(self, names: Sequence[str]) -> tuple[list[str], tuple[str, ...]]:
        """Pass over the blank columns that spreadsheets leave behind, with a note."""
        empty = {name for name in names if self._counts[name] == 1 and self._is_empty(name)}
        note = f"Left out as empty: {quoted(sorted(empty))}."
        return [name for name in names if name not in empty], (note,) if empty else ()

    def unknown(self, name: str) -> str:
        """Say that there is no such column, and give the likeliest reason."""
        start = f"The data have no column {name!r}."
        if name in self.index.names:
            return f"{start} It is in the index: pass data.reset_index()."
        hint = self._misreading(name) or suggest(name, self.names)
        return start + (hint or f" The columns are {quoted(self.names, 20)}.")

    def _misreading(self, name: str) -> str:
        """Return a sentence if the frame looks like a file that was read the wrong way."""
        top: list[object] = []
        for position in range(min(len(self.names), _COLUMNS_SEARCHED)):
            top.extend(islice(self._fetch(position), _ROWS_SEARCHED))
        for row_label in self.index[:_ROWS_SEARCHED]:  # a tuple, in an index of several levels
            top.extend(np.ravel(np.array(row_label, object)))
        return misreading(name, self.names, [str(cell) for cell in top])

    def _is_empty(self, name: str) -> bool:
        column = self.column(name)
        # The first cell settles most columns without a look at the rest.
        return bool(pd.isna(column.array[:1]).all() and column.isna().all())


def as_table(data: Any) -> DataTable:
    """Wrap a pandas or polars frame, an Arrow table, a dict of arrays or a record array."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, DataTable):
        return data
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if library == "polars" and hasattr(data, "to_series"):
        return DataTable(data.columns, pd.RangeIndex(data.height), data.to_series)
    if library == "pyarrow" and hasattr(data, "num_columns"):
        fetch = partial(_arrow_column, data)
        return DataTable(data.schema.names, pd.RangeIndex(data.num_rows), fetch)
    raise InputTypeError(
        "The data must be a pandas or polars data frame, an Arrow table or a dict of columns; "
        f"got {type(data).__name__}.{_how_to_get_a_frame(data)}"
    )


def open_table(data: Any) -> DataTable:
    """Wrap data that are about to be analysed."""
    table = as_table(data)
    if not len(table):
        raise DataError("The data have no rows. Check the file or the filter that they came from.")
    if isinstance(data, pd.DataFrame):
        warn_if_shifted(data)
    return table


def column_names(data: Any) -> tuple[str, ...]:
    """Return the column names of any accepted kind of frame, in order, as text without padding."""
    return as_table(data).names


def as_series(values: Any, subject: str) -> pd.Series:
    """Turn one column from any library into a pandas Series."""
    library = type(values).__module__.partition(".")[0]
    if isinstance(values, pd.Series):
        backed = isinstance(values.dtype, pd.ArrowDtype)
        return _without_r_na(_from_arrow_backed(values) if backed else values)
    if library == "polars" and hasattr(values, "dtype"):
        return _without_r_na(_from_polars(values))
    if library == "pyarrow" and hasattr(values, "null_count"):
        return _without_r_na(_from_arrow(values))
    if library == "polars" or isinstance(values, pd.DataFrame):
        values = values.to_numpy()
    if isinstance(values, np.ndarray):
        values = _plain_array(values)
    if not _is_sequence(values) or getattr(values, "ndim", 1) != 1:
        shape = f" of shape {values.shape}" if hasattr(values, "shape") else ""
        raise InputTypeError(
            f"{subject} must hold one value for each row; got {type(values).__name__}{shape}."
        )
    series = pd.Series(values, copy=False)
    if isinstance(values, list | tuple) and series.dtype == float and series.abs().max() >= 2**53:
        return pd.Series(values, dtype=object)  # long ids with a gap, which floats would round
    return as_series(series, subject)


def _without_r_na(series: pd.Series) -> pd.Series:
    """Through reticulate, R's integer NA arrives as the least 32-bit integer."""
    is_wide_enough = series.dtype.kind in "if" and getattr(series.dtype, "itemsize", 8) >= 4
    if not is_wide_enough or not (series == _R_INTEGER_NA).any():
        return series
    return series.mask((series == _R_INTEGER_NA).fillna(False))


def check_order(values: Any, index: pd.Index, subject: str) -> None:
    """Refuse a pandas object that matches other rows by label than it does by position."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return
    own = values.index.to_flat_index()
    other = index.to_flat_index()
    if own.isin(other).all() and other.isin(own).all() and own.tolist() != other.tolist():
        raise DataError(
            f"{subject} has the same index labels as the data, in another order, so rows could "
            "be matched by label or by position. Use .loc[data.index] to match by label, or "
            ".set_axis(data.index) to match by position."
        )


def _is_sequence(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str | bytes | Mapping | set)


def _plain_array(values: np.ndarray) -> np.ndarray:
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0] if isinstance(values, np.matrix) else values[:, 0]
    # SAS and FITS readers give big-endian arrays, which pandas cannot hash.
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _from_pandas(data: pd.DataFrame) -> DataTable:
    if data.columns.nlevels > 1:
        raise DataError(
            f"The data have {data.columns.nlevels} header rows. Keep the one with the names, for "
            "example with data.columns = data.columns.get_level_values(0)."
        )
    return DataTable(data.columns, data.index, lambda j: data.iloc[:, j])


def _from_mapping(data: Mapping[Any, Any]) -> DataTable:
    _refuse_sheets(data)
    columns = list(data.values())
    lengths = {
        name: len(values)
        for name, values in data.items()
        if _is_sequence(values) and getattr(values, "ndim", 1) > 0
    }
    if len(lengths) < len(data):
        other = quoted(name for name in data if name not in lengths)
        raise InputTypeError(f"Every entry of the dict must be a column of values; {other} is not.")
    if len(set(lengths.values())) > 1:
        examples = {size: name for name, size in lengths.items()}
        sizes = ", ".join(f"{name!r} has {counted(size, 'row')}" for size, name in examples.items())
        raise DataError(f"The columns must be of one length, but {sizes}.")
    indexes = [values.index for values in columns if isinstance(values, pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(max(lengths.values(), default=0))
    for name, values in data.items():
        check_order(values, index, f"Column {name!r}")
    return DataTable(data, index, columns.__getitem__)


def _refuse_sheets(data: Mapping[Any, Any]) -> None:
    """Refuse a dict of whole frames. A frame of one column may stand for that column."""
    frames = {name: values for name, values in data.items() if hasattr(values, "columns")}
    wide = [name for name, frame in frames.items() if len(frame.columns) > 1]
    if wide and len(frames) == len(data):
        raise InputTypeError(
            f"The data are a dict of {counted(len(frames), 'data frame')} ({quoted(frames)}), as "
            "read_excel(..., sheet_name=None) gives with one for each sheet. Pass one of them, "
            f"such as data[{wide[0]!r}], or stack them with "
            "pandas.concat(data.values(), ignore_index=True). If they are imputed copies, pass "
            "list(data.values())."
        )


def _how_to_get_a_frame(data: Any) -> str:
    if hasattr(data, "sheet_names"):
        return f" Read one of the sheets {quoted(data.sheet_names)} with pandas.read_excel."
    if isinstance(data, tuple) and data and hasattr(data[0], "columns"):
        return " If this is a frame with its metadata, as pyreadstat returns, pass data[0]."
    if isinstance(data, str | io.IOBase) or hasattr(data, "__fspath__"):
        return " Read the file first, for example with pandas.read_csv."
    for method in ("collect", "compute", "read_all", "read"):
        if hasattr(type(data), method):
            return f" Pass data.{method}()."
    return " Name the columns with pandas.DataFrame(data, columns=[...])."


# Columns of Arrow and polars, with the levels and the order that they declare


def _from_arrow_backed(series: pd.Series) -> pd.Series:
    """Convert a pandas column of an Arrow dtype, where pandas would lose or mishandle it."""
    import pyarrow  # optional, but present wherever such a column is

    kind = series.dtype.pyarrow_dtype
    if not (_is_dictionary(kind) or _is_opaque(kind)):
        return series
    return _from_arrow(pyarrow.array(series.array)).set_axis(series.index)


def _from_arrow(values: Any) -> pd.Series:
    """Convert an Arrow array, in one chunk or several."""
    if _is_dictionary(values.type):
        return pd.Series(_from_dictionary(values))
    if _is_opaque(values.type):
        return pd.Series(values.to_pylist(), dtype=object)
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def _arrow_column(table: Any, position: int) -> pd.Series:
    series = _from_arrow(table.column(position))
    marks = table.schema.field(position).metadata or {}
    # polars exports a Categorical, which has no order, with its levels as it first met them.
    if any(mark.startswith(b"_PL_CATEGORICAL") for mark in marks):
        return _unordered_levels(series.astype(object))
    return series


def _from_polars(values: Any) -> pd.Series:
    """Convert a polars Series, without the help of pyarrow."""
    kind = type(values.dtype).__name__
    if kind == "Enum":
        levels = values.dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_list(), levels, ordered=True))
    if kind == "Categorical":
        return _unordered_levels(pd.Series(values.to_list(), dtype=object))
    if values.dtype.is_integer() and values.null_count():
        # NumPy would make floats of them, and round long ids together.
        return pd.Series(values.to_list(), dtype=object)
    array = values.to_numpy()
    return pd.Series(array if array.ndim == 1 else values.to_list())


def _is_dictionary(kind: Any) -> bool:
    return hasattr(kind, "index_type")


def _is_opaque(kind: Any) -> bool:
    return str(kind).startswith(_OPAQUE_TYPES)


def _from_dictionary(values: Any) -> pd.Categorical:
    """Each chunk has a dictionary of its own, which may repeat an entry or hold a null."""
    code_of: dict[Any, int] = {}
    parts = [np.empty(0, dtype=np.intp)]
    for chunk in getattr(values, "chunks", [values]):
        lookup = [  # from the chunk's codes to the column's; -1 is missing in both
            -1 if pd.isna(entry) else code_of.setdefault(entry, len(code_of))
            for entry in chunk.dictionary.to_pylist()
        ]
        indices = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        parts.append(np.array([*lookup, -1])[indices])
    codes = np.concatenate(parts)
    return pd.Categorical.from_codes(codes, list(code_of), ordered=values.type.ordered)


def _unordered_levels(labels: pd.Series) -> pd.Series:
    levels = sorted(labels.dropna().unique(), key=alphabetical)
    return labels.astype(pd.CategoricalDtype(levels))
