"""Arithmetic, logic and comparison inside a formula, with R's meaning.

Logical values add up as numbers, an undefined value stays undefined through a comparison, and
a label typed in the formula is cleaned as the column was: ``smoker == "yes"`` still works once
the column is 0 and 1.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.design import labels, numerals
from ifsens.design.columns import sorted_levels
from ifsens.design.wording import quoted
from ifsens.errors import DataWarning, suggest, warn

_ARITHMETIC = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "FloorDiv": np.floor_divide,
    "Mod": np.mod,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
}
_ORDER = {"Lt": np.less, "LtE": np.less_equal, "Gt": np.greater, "GtE": np.greater_equal}
_NEGATED = {"NotEq": "Eq", "NotIn": "In"}


def apply(operator: str, *operands: Any) -> Any:
    """Apply an operator, named as Python's syntax tree names it."""
    if operator in _ARITHMETIC:
        return as_variable(_ARITHMETIC[operator](*map(numbers, operands)))
    if operator in _NEGATED:
        return apply("Not", apply(_NEGATED[operator], *operands))
    if operator in ("Not", "Invert"):
        return _logical(1 - truths(operands[0]))
    if operator in ("And", "Or"):
        return _logical(_combine([truths(side) for side in operands], float(operator == "Or")))
    if operator == "In":
        return _logical(_among(*operands))
    return _logical(_compare(operator, *operands))


def as_variable(values: Any) -> Any:
    """Make a vector a Series, so that pandas methods can follow any step."""
    return pd.Series(values) if np.ndim(values) == 1 else values


def numbers(value: Any) -> Array:
    """Return floats, refusing labels."""
    if is_labels(value):
        name = getattr(value, "name", None)
        raise ValueError(
            f"{f'{name!r} holds' if name else 'it uses'} labels such as "
            f"{quoted(pd.unique(np.ravel(value))[:3])} where numbers are needed."
        )
    return np.asarray(value, dtype=float)


def is_labels(value: Any) -> bool:
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return True
    array = np.asarray(value)
    return array.dtype.kind in "OU" and any(isinstance(item, str) for item in array.flat)


def categories(value: Any) -> pd.Categorical:
    """Return labels as categories, in their declared order or else alphabetically."""
    declared = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(value) if declared else sorted_levels(pd.Categorical(value))


def truths(value: Any) -> Array:
    """Return 1 for true, 0 for false and NaN for undefined."""
    return np.abs(np.sign(numbers(value)))


def level_code(levels: pd.Index, wanted: Any) -> int:
    """Return the position of a label among levels, or -1."""
    keys = [labels.key(level) for level in levels]
    return keys.index(labels.key(wanted)) if labels.key(wanted) in keys else -1


def as_number(value: Any) -> Any:
    """Read a typed label as a numeric column would have read it."""
    if not isinstance(value, str):
        return value
    if (truth := labels.truth(value)) is not None:
        return truth
    if numerals.is_numeral(value):
        return numerals.read_numerals([value], "it")[0][0]
    if numerals.is_date(value):
        return numerals.read_dates([value], "it")[0]
    raise ValueError(f"it compares numbers with the label {value!r}.")


def _logical(values: Array) -> Any:
    return as_variable(values if np.isnan(values).any() else np.asarray(values).astype(bool))


def _combine(sides: list[Array], decisive: float) -> Array:
    """One false side decides an 'and', and one true side an 'or', even if another is NaN."""
    decided = reduce(np.logical_or, (side == decisive for side in sides))
    return np.where(decided, decisive, reduce(np.maximum, sides))


def _compare(operator: str, left: Any, right: Any) -> Array:
    if any(np.ndim(side) and is_labels(side) for side in (left, right)):
        left, right = _as_codes(left, right, ordered=operator != "Eq")
    left, right = numbers(as_number(left)), numbers(as_number(right))
    result = (np.equal if operator == "Eq" else _ORDER[operator])(left, right)
    return np.where(np.isnan(left) | np.isnan(right), np.nan, result)


def _as_codes(left: Any, right: Any, ordered: bool) -> tuple[Any, Any]:
    if not (np.ndim(left) and is_labels(left)):
        return _as_codes(right, left, ordered)[::-1]
    factor = categories(left)
    if ordered and not factor.ordered:
        raise ValueError(f"the labels {quoted(factor.categories)} have no order; use == or %in%.")
    if np.ndim(right):
        other = pd.Categorical(right)
        found = np.array([level_code(factor.categories, level) for level in other.categories])
        lookup = np.where(found < 0, np.nan if ordered else -1, found)
        return _codes(factor), np.append(lookup, np.nan)[other.codes]
    if (code := level_code(factor.categories, right)) < 0:
        raise ValueError(_no_such_level(factor, right))
    return _codes(factor), code


def _codes(factor: pd.Categorical) -> Array:
    return np.where(factor.codes < 0, np.nan, factor.codes)


def _no_such_level(factor: pd.Categorical, wanted: Any) -> str:
    hint = suggest(wanted, factor.categories) or f" The labels are {quoted(factor.categories, 10)}."
    return f"no row has the label {quoted([wanted])}.{hint}"


def _among(values: Any, options: Any) -> Array:
    options = list(options) if pd.api.types.is_list_like(options) else [options]
    if not is_labels(values):
        values = numbers(values)
        found = np.isin(values, [as_number(option) for option in options])
        return np.where(np.isnan(values), np.nan, found)
    factor = categories(values)
    codes = [level_code(factor.categories, option) for option in options]
    if -1 in codes:
        warn(f"In the formula, {_no_such_level(factor, options[codes.index(-1)])}", DataWarning)
    return np.where(factor.codes < 0, np.nan, np.isin(factor.codes, codes))
