"""What pandas leaves undone when it reads the files of SAS, SPSS and Stata."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from ifsens.common.typing import Array
from ifsens.common.wording import quoted

# A SAS transport file holds IBM floats, and pandas reads their zero as the least of them.
SAS_ZERO = 16.0**-65
SAS_ZERO_NOTE = f"{SAS_ZERO:.2g} read as 0, since that is how pandas reads a zero from SAS."
_TINY = 1e-60


def sas_zeros(values: Array) -> Array:
    """Return the positions of SAS's zeros, which may since have been rounded to 5.4e-79."""
    small = np.flatnonzero((values < _TINY) & (values > 0))
    # A column with other values this small is in tiny units, and means what it says.
    return small if np.allclose(values[small], SAS_ZERO, rtol=1e-3, atol=0) else small[:0]


def without_stata_missing(series: pd.Series, subject: str) -> tuple[pd.Series, tuple[str, ...]]:
    """Blank the objects that ``read_stata(convert_missing=True)`` gives for . and .a to .z."""
    if series.dtype != object or types.infer_dtype(series) in ("string", "floating", "integer"):
        return series, ()
    cells = series.to_numpy()
    marked = np.array([isinstance(cell, StataMissingValue) for cell in cells], dtype=bool)
    if not marked.any():
        return series, ()
    marks = sorted({cell.string for cell in cells[marked]})
    blanked = pd.Series(np.where(marked, None, cells), dtype=object)
    return blanked, (f"{subject}: Stata's {quoted(marks)} read as missing.",)


def spss_labels(series: pd.Series) -> dict[float, Any]:
    """Return the label of each numeric code, from the ``attrs`` that ``read_spss`` sets."""
    return _by_number(_all_spss_labels(series).get(series.name, {}))


def spss_missing_ranges(series: pd.Series) -> list[tuple[float, float]]:
    """Return the ranges that the file declares missing, which ``user_missing=True`` keeps."""
    ranges = series.attrs.get("missing_ranges", {}).get(series.name, [])
    return [(each["lo"], each["hi"]) for each in ranges if not isinstance(each["lo"], str)]


def is_spss_measurement(series: pd.Series) -> bool:
    """Recognise numbers that ``read_spss`` made categories for the sake of a label not in use."""
    if not isinstance(series.dtype, pd.CategoricalDtype) or not spss_labels(series):
        return False
    levels = series.cat.remove_unused_categories().cat.categories
    return all(isinstance(level, float) for level in levels)


def spss_codes(series: pd.Series) -> dict[Any, float] | None:
    """Return the file's code for each category, if they stand as ``read_spss`` sorted them.

    An order that was set since is left alone. A label of no code, or of several, gets NaN.
    """
    levels = series.cat.categories.tolist()
    labelled = spss_labels(series) or _labels_under_another_name(series, levels)
    known = [level for level in levels if level in labelled.values()]
    if series.cat.ordered or not known or known != sorted(known, key=str):
        return None
    return {level: _code_of(level, labelled) for level in levels}


def _all_spss_labels(series: pd.Series) -> Mapping[Any, Mapping[Any, Any]]:
    return series.attrs.get("variable_value_labels") or {}


def _by_number(labelled: Mapping[Any, Any]) -> dict[float, Any]:
    try:
        return {float(code): text for code, text in labelled.items()}
    except ValueError:  # the codes of a text variable
        return {}


def _labels_under_another_name(series: pd.Series, levels: list[Any]) -> dict[float, Any]:
    """Recognise a renamed or copied column by its labels, if only one coding has them all."""
    words = {level for level in levels if isinstance(level, str)}
    codings = [_by_number(each) for each in _all_spss_labels(series).values()]
    fitting = [coding for coding in codings if words and words <= set(coding.values())]
    return fitting[0] if fitting and all(each == fitting[0] for each in fitting) else {}


def _code_of(level: Any, labelled: Mapping[float, Any]) -> float:
    codes = [code for code, text in labelled.items() if text == level]
    if not codes and isinstance(level, numbers.Real):  # a code without a label stands for itself
        return float(level)
    return codes[0] if len(codes) == 1 else np.nan
