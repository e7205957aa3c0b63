"""The values inside a formula, seen as R's kinds: numbers, logical values and labels.

A label typed in the formula is cleaned as the column was, so ``smoker == "yes"`` still works once
the column is 0 and 1.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import quoted
from ifsens.design.data import labels, numerals
from ifsens.design.data.columns import sorted_levels
from ifsens.design.data.scales import LevelCodes

NO_MATCH = -1  # also pandas' code for a missing category


def as_variable(values: Any) -> Any:
    """Make a vector a Series, so that pandas methods can follow any step."""
    return pd.Series(values) if np.ndim(values) == 1 else values


def as_logical(truth_values: Array) -> Any:
    """Return booleans, or the floats themselves if one is NaN, which no boolean can hold."""
    if np.isnan(truth_values).any():
        return as_variable(truth_values)
    return as_variable(np.asarray(truth_values).astype(bool))


def as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if pd.api.types.is_list_like(values) else [np.asarray(values).item()]


def is_factor(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def is_logical(value: Any) -> bool:
    return not is_factor(value) and np.asarray(value).dtype.kind == "b"


def is_labels(value: Any) -> bool:
    """Say whether a value is a factor or text."""
    if is_factor(value):
        return True
    array = np.asarray(value)
    return array.dtype.kind in "OU" and any(isinstance(item, str) for item in array.flat)


def numbers(value: Any) -> Array:
    """Return floats, refusing labels."""
    if is_labels(value):
        name = getattr(value, "name", None)
        subject = f"{name!r} holds" if name else "it uses"
        examples = quoted(pd.unique(np.ravel(value))[:3])
        raise ValueError(f"{subject} labels such as {examples} where numbers are needed.")
    return np.asarray(value, dtype=float)


def one_variable(value: Any) -> Array:
    """Return a vector of floats. A matrix of one column, such as poly(x, 1), counts as one."""
    x = numbers(value)
    if x.ndim > 1 and x.size != len(x):
        raise ValueError("its first argument must be one variable.")
    return x.ravel()


def truths(value: Any) -> Array:
    """Return 1 for true, 0 for false and NaN for undefined."""
    return np.abs(np.sign(numbers(value)))


def categories(value: Any) -> pd.Categorical:
    """Return labels as categories, in their declared order or else alphabetically."""
    factor = pd.Categorical(value)
    if not is_factor(value):
        return sorted_levels(factor)
    # Cleaning dropped a column's levels that have no rows, and R still counts them.
    declared = list(declared_levels(value))
    if [level for level in declared if level in factor.categories] == list(factor.categories):
        return factor.set_categories(declared)
    return factor


def declared_levels(value: Any) -> dict[Any, float]:
    """Return the levels that a column of the data declares, with their codes; else nothing."""
    scale = getattr(value, "attrs", {}).get("scale")
    return scale.codes if isinstance(scale, LevelCodes) else {}


def level_numbers(factor: pd.Categorical) -> Array:
    """Return the position of each row's level, from 0, or NaN where it has none."""
    return np.where(factor.codes == NO_MATCH, np.nan, factor.codes)


def aligned(*arrays: Array) -> list[Array]:
    """Prepare arrays to be combined row by row, refusing the unequal lengths that R recycles."""
    lengths = sorted({len(array) for array in arrays if array.ndim} - {1})
    if len(lengths) > 1:
        raise ValueError(
            f"it combines {lengths[0]:,} values with {lengths[-1]:,}, and the shorter vector is "
            "not recycled. To compare with several values, use %in%."
        )
    if all(array.ndim < 2 for array in arrays):
        return list(arrays)
    # A vector runs down each column of a matrix, as in R, and not along its rows, as in numpy.
    return [array[:, np.newaxis] if array.ndim == 1 else array for array in arrays]


def match_labels(wanted: Iterable[Any], levels: Iterable[Any]) -> Array:
    """Return the position of each wanted label among the levels, or `NO_MATCH`.

    The exact spelling comes first. Case, spaces and the way of saying yes are set aside only for
    a label that then fits one level, which no other label spells exactly: 'aa' is not 'AA' when
    'Aa' is a level too.
    """
    typed = [labels.spelling(label) for label in wanted]
    spellings = [labels.spelling(level) for level in levels]
    exact = {spelling: position for position, spelling in enumerate(spellings)}
    positions = np.array([exact.get(label, NO_MATCH) for label in typed], dtype=int)
    claimed = set(positions.tolist())

    keys = [labels.key(spelling) for spelling in spellings]
    is_yes_no = labels.are_yes_and_no(keys) or set(keys) <= {"0", "1"}
    loosen = labels.truth if is_yes_no else labels.key
    alike: dict[Any, list[int]] = {}
    for position, spelling in enumerate(spellings):
        alike.setdefault(loosen(spelling), []).append(position)
    for unmatched in np.flatnonzero(positions == NO_MATCH):
        candidates = alike.get(loosen(typed[unmatched]), [])
        if len(candidates) == 1 and candidates[0] not in claimed:
            positions[unmatched] = candidates[0]
    return positions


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
