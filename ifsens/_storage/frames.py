"""pandas objects as plain parts, so that they open under any pandas, with or without pyarrow.

A part may itself be a pandas object, which is then taken apart in its turn. The kinds, and the
names of their parts, belong to stored format 2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ifsens.common.typing import Array

_SCALARS = (pd.Interval, pd.Period, pd.Timestamp, pd.Timedelta, type(pd.NaT), type(pd.NA))
TYPES = (pd.DataFrame, pd.Series, pd.Index, ExtensionArray, pd.offsets.BaseOffset, *_SCALARS)
Parts = dict[str, Any]


def take_apart(value: Any) -> tuple[str, Parts]:
    """The kind of a pandas object, and the keywords from which `BUILDERS` makes it again."""
    if isinstance(value, pd.DataFrame):
        columns = [_values(column) for _, column in value.items()]
        return "frame", {"columns": columns, "labels": value.columns, "index": value.index}
    if isinstance(value, pd.Series):
        return "series", {"values": _values(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if isinstance(value, ExtensionArray):
        return _array_parts(value)
    if isinstance(value, _SCALARS):
        return "scalar", {"values": _values(pd.Index([value], "Int8" if value is pd.NA else None))}
    # A business calendar cannot be pickled; the holidays and week mask beside it say the same.
    options = {name: option for name, option in value.kwds.items() if name != "calendar"}
    options |= {"n": value.n, "normalize": value.normalize}
    # A user's subclass is stored as the frequency of pandas that it derives from.
    names = (kind.__name__ for kind in type(value).__mro__ if kind in vars(pd.offsets).values())
    return "frequency", {"name": next(names), "options": options}


def _values(labelled: pd.Series | pd.Index) -> Array | ExtensionArray:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _index_parts(index: pd.Index) -> tuple[str, Parts]:
    if isinstance(index, pd.RangeIndex):
        limits = {"start": index.start, "stop": index.stop, "step": index.step}
        return "range index", limits | {"name": index.name}
    if isinstance(index, pd.MultiIndex):
        levels = list(index.levels)
        codes = list(index.codes)
        names = list(index.names)
        return "multi-index", {"levels": levels, "codes": codes, "names": names}
    frequency = index.freq if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return "index", {"values": _values(index), "name": index.name, "frequency": frequency}


def _array_parts(array: Any) -> tuple[str, Parts]:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"categories": dtype.categories, "ordered": dtype.ordered}
        return "categorical", levels | {"codes": array.codes}
    if isinstance(dtype, pd.DatetimeTZDtype):
        # zoneinfo calls a zone's name its key, and pytz its zone. A fixed offset has no name.
        zone = getattr(dtype.tz, "key", None) or getattr(dtype.tz, "zone", None) or dtype.tz
        return "zoned times", {"utc": array.tz_convert(None).to_numpy(), "zone": zone}
    if isinstance(dtype, pd.PeriodDtype):
        # The names of frequencies changed between pandas 2 and 3, so the name is not stored.
        return "periods", {"ordinals": array.astype("int64"), "frequency": array.freq}
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", {"left": array.left, "right": array.right, "closed": array.closed}
    values = np.array(array.astype(object), dtype=object)
    values[np.asarray(array.isna())] = None
    name = str(dtype)
    if isinstance(dtype, pd.ArrowDtype) and name == "string[pyarrow]":
        name = "utf8[pyarrow]"  # pandas would read the first name as its own string type
    elif name == "string":
        name = f"string[{dtype.storage}]"
    return "typed values", {"values": values, "dtype": name}


def _frame(columns: list[Any], labels: pd.Index, index: pd.Index) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    numbered = {j: _series(values, rows, None) for j, values in enumerate(columns)}
    return pd.DataFrame(numbered, rows).set_axis(labels, axis=1).set_axis(index)


def _series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index, dtype=values.dtype, name=name)


def _index(values: Any, name: Any, frequency: Any) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    try:
        return index if frequency is None else type(index)(index, freq=frequency)
    except ValueError:  # pandas 2 and 3 differ on the length of a day; the values are what count
        return index


def _zoned_times(utc: Array, zone: Any) -> ExtensionArray:
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array


def _periods(ordinals: Array, frequency: Any) -> ExtensionArray:
    return pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency))


def _typed_values(values: Array, dtype: str) -> Array | ExtensionArray:
    """The values in their own type where it exists here, and otherwise in the nearest one."""
    if dtype != "str" or pd.Series(["text"]).dtype == "str":  # pandas 2 has no type "str"
        try:
            return pd.array(values, dtype=dtype)
        except (ImportError, NameError, NotImplementedError, TypeError, ValueError):
            pass  # how pandas reports a missing pyarrow depends on its version
    return _values(pd.Series(values.tolist()))


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "index": _index,
    "range index": pd.RangeIndex,
    "multi-index": pd.MultiIndex,
    "categorical": pd.Categorical.from_codes,
    "zoned times": _zoned_times,
    "periods": _periods,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "typed values": _typed_values,
    "scalar": lambda values: pd.Index(values)[0],
    "frequency": lambda name, options: getattr(pd.offsets, name)(**options),
}
