"""Arithmetic, logic, comparison and subscripts inside a formula, with R's meaning.

Logical values add up as numbers, and an undefined value stays undefined through a comparison.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import quoted
from ifsens.design.formula.functions.sequences import colon
from ifsens.design.formula.functions.vectors import (
    NO_MATCH,
    aligned,
    as_list,
    as_logical,
    as_number,
    as_variable,
    categories,
    is_labels,
    is_logical,
    level_numbers,
    match_labels,
    numbers,
    truths,
)
from ifsens.errors import DataWarning, suggest, warn

_SYNONYMS = {"**": "^", "%": "%%", "//": "%/%", "in": "%in%", "not": "!", "~": "!"}
_SYNONYMS |= {"&&": "&", "and": "&", "||": "|", "or": "|"}
_ARITHMETIC: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%/%": lambda x, y: np.where(np.isinf(x), x / y, np.floor_divide(x, y)),
    "%%": lambda x, y: np.mod(x, y) + 0.0,  # adding 0 turns -0 into 0
    "^": np.power,
}
_COMPARISONS: dict[str, Callable[..., Array]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def apply(operator: str, *operands: Any) -> Any:
    """Apply an operator, in R's spelling or Python's, to one operand or two."""
    operator = _SYNONYMS.get(operator, operator)
    if len(operands) == 1:
        return _unary(operator, operands[0])
    left, right = operands
    if operator in _ARITHMETIC:
        return as_variable(_ARITHMETIC[operator](*aligned(numbers(left), numbers(right))))
    if operator in _COMPARISONS:
        return as_logical(_compare(operator, left, right))
    if operator in ("&", "|"):
        return as_logical(_connect(operator, left, right))
    if operator == ":":
        return colon(left, right)
    found = _is_among(left, right)
    return as_variable(~found if operator == "not in" else found)


def subscript(value: Any, indices: list[Any], valid_in_r: bool) -> Any:
    """Take ``value[indices]`` as Python does, unless R would take something else."""
    if valid_in_r and all(map(_differs_in_r, indices)):
        raise ValueError(
            "R counts positions from 1 and Python from 0, so this subscript is ambiguous. Select "
            "by a condition, as in x[z == 1], or count from 0 with np.asarray(x)[i]."
        )
    if valid_in_r and isinstance(value, list):
        value = pd.Series(value)
    indices = [np.asarray(index) if _is_mask(index) else index for index in indices]
    return value[indices[0] if len(indices) == 1 else tuple(indices)]


def _is_mask(index: Any) -> bool:
    return np.ndim(index) > 0 and is_logical(index)


def _differs_in_r(index: Any) -> bool:
    """R has no use for position 0 or an open range, and reads a condition as Python does."""
    if isinstance(index, slice):
        return bool(index.start) and index.stop is not None
    return not (index is None or _is_mask(index) or np.array_equal(index, 0))


def _unary(operator: str, operand: Any) -> Any:
    if operator == "!":
        return as_logical(1 - truths(operand))
    # A whole number stays one, for Python's functions: x.shift(-1).
    value: Any = operand if type(operand) is int else numbers(operand)
    return as_variable(-value if operator == "-" else value)


def _connect(operator: str, left: Any, right: Any) -> Array:
    """One false side decides an 'and', and one true side an 'or', even if the other is NaN."""
    left, right = aligned(truths(left), truths(right))
    decisive = 1.0 if operator == "|" else 0.0
    is_decided = (left == decisive) | (right == decisive)
    return np.where(is_decided, decisive, np.maximum(left, right))


def _compare(operator: str, left: Any, right: Any) -> Array:
    needs_order = operator not in ("==", "!=")
    if np.ndim(left) and is_labels(left):
        left, right = _as_level_numbers(left, right, needs_order)
    elif np.ndim(right) and is_labels(right):
        right, left = _as_level_numbers(right, left, needs_order)
    left, right = aligned(numbers(as_number(left)), numbers(as_number(right)))
    is_undefined = np.isnan(left) | np.isnan(right)
    return np.where(is_undefined, np.nan, _COMPARISONS[operator](left, right))


def _as_level_numbers(labelled: Any, other: Any, needs_order: bool) -> tuple[Any, Any]:
    """Return both sides of a comparison as positions among the levels of the first."""
    factor = categories(labelled)
    if needs_order and not factor.ordered:
        raise ValueError(f"the labels {quoted(factor.categories)} have no order; use == or %in%.")
    if np.size(other) == 1:
        (wanted,) = as_list(other)
        (position,) = match_labels([wanted], factor.categories)
        if position == NO_MATCH:
            raise ValueError(_no_such_level(factor, wanted))
        return level_numbers(factor), position
    other = pd.Categorical(other)
    positions = match_labels(other.categories, factor.categories).astype(float)
    if needs_order:
        if other.ordered and np.any(np.diff(positions[positions != NO_MATCH]) < 0):
            raise ValueError("the two factors put their levels in different orders.")
        positions[positions == NO_MATCH] = np.nan
    return level_numbers(factor), np.append(positions, np.nan)[other.codes]


def _no_such_level(factor: pd.Categorical, wanted: Any) -> str:
    hint = suggest(wanted, factor.categories) or f" The labels are {quoted(factor.categories, 10)}."
    return f"no row has the label {quoted([wanted])}.{hint}"


def _is_among(values: Any, options: Any) -> Array:
    """R's %in%, which is never undefined: NA is among the options only if they include NA."""
    if isinstance(values, str):
        values = [values]
    is_typed = not isinstance(options, pd.Series)
    options = list(dict.fromkeys(as_list(options)))
    known = [option for option in options if not pd.isna(option)]
    if is_labels(values):
        factor = categories(values)
        positions = match_labels(known, factor.categories)
        if is_typed and NO_MATCH in positions:
            stray = known[positions.tolist().index(NO_MATCH)]
            warn(f"In the formula, {_no_such_level(factor, stray)}", DataWarning)
        values = level_numbers(factor)
        found = np.isin(values, positions)
    else:
        values = numbers(values)
        found = np.isin(values, [as_number(option) for option in known])
    return np.where(np.isnan(values), len(known) < len(options), found)
