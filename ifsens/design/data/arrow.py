"""Columns of Arrow and polars as pandas Series, with the levels and the order they declare."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ifsens.design.data.labels import alphabetical

# pandas can hold these types, but cannot compute with them.
_OPAQUE_TYPES = ("string_view", "binary_view", "run_end_encoded", "halffloat", "null")


def from_arrow_backed(series: pd.Series) -> pd.Series:
    """Convert a pandas column of an Arrow dtype, where pandas would lose or mishandle it."""
    import pyarrow  # optional, but present wherever such a column is

    kind = series.dtype.pyarrow_dtype
    if not (_is_dictionary(kind) or _is_opaque(kind)):
        return series
    return from_arrow(pyarrow.array(series.array)).set_axis(series.index)


def from_arrow(values: Any) -> pd.Series:
    """Convert an Arrow array, in one chunk or several."""
    if _is_dictionary(values.type):
        return pd.Series(_from_dictionary(values))
    if _is_opaque(values.type):
        return pd.Series(values.to_pylist(), dtype=object)
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def table_column(table: Any, position: int) -> pd.Series:
    """Convert a column of an Arrow table."""
    series = from_arrow(table.column(position))
    marks = table.schema.field(position).metadata or {}
    # polars exports a Categorical, which has no order, with its levels as it first met them.
    if any(mark.startswith(b"_PL_CATEGORICAL") for mark in marks):
        return _unordered_levels(series.astype(object))
    return series


def from_polars(values: Any) -> pd.Series:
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
        lookup = [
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
