"""R's functions that make factors.

A level with no rows is kept wherever R keeps it, since it counts in ``as.numeric``. The design
matrix drops such levels at the end.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, quoted
from ifsens.design.data.columns import Column, as_categories
from ifsens.design.data.labels import truth
from ifsens.design.formula.functions.calls import flag, single
from ifsens.design.formula.functions.vectors import (
    NO_MATCH,
    as_list,
    as_number,
    categories,
    is_factor,
    is_labels,
    is_logical,
    match_labels,
    numbers,
    one_variable,
)
from ifsens.design.limits import MAX_COMBINATIONS, MAX_LEVELS

_LEVEL_DIGITS = 15  # numbers that agree to this many digits are one level, as in R
_MAX_BREAK_DIGITS = 12  # in the labels of cut
_DEFAULT: Any = object()  # for an argument to which NULL is a value


def as_factor(x: Any) -> pd.Series:
    return x if isinstance(x, pd.Series) and is_factor(x) else pd.Series(_levelled(x))


def with_own_labels(column: Column) -> pd.Categorical:
    """Return a column of 0 and 1 under the words that it arrived in, in their declared order."""
    assert column.words is not None
    values = pd.Categorical.from_codes(column.values.astype(int), column.words)
    declared = [truth(level) for level in column.scale.codes] if column.scale else []
    is_yes_first = [value for value in declared if value is not None][:1] == [1]
    return values.reorder_categories(column.words[::-1]) if is_yes_first else values


def factor(
    x: Any, levels: Any = None, labels: Any = None, exclude: Any = _DEFAULT, ordered: Any = None
) -> pd.Series:
    """Make a factor. ``levels`` sets the order of the levels, and must cover every value."""
    if exclude is not _DEFAULT:
        raise ValueError(
            "the argument 'exclude' is not supported. Drop those rows from the data, or give "
            "missing values a label of their own there."
        )
    values = _levelled(x).remove_unused_categories()
    is_ordered = values.ordered if ordered is None else flag("ordered", ordered)
    if levels is not None:
        values = _with_levels(values, as_list(levels), are_numbers=not is_labels(x))
    if labels is not None:
        names = as_list(labels)
        if len(names) == 1 < len(values.categories):
            names = [f"{label(names[0])}{k + 1}" for k in range(len(values.categories))]
        values = _labelled(values.codes, len(values.categories), names)
    return pd.Series(values.as_ordered() if is_ordered else values.as_unordered())


def ordered(x: Any, levels: Any = None, labels: Any = None, exclude: Any = _DEFAULT) -> pd.Series:
    return factor(x, levels, labels, exclude, ordered=True)


def categorical(x: Any, contrast: Any = None, levels: Any = None) -> pd.Series:
    """patsy's C, and R's. No coefficient is ever reported, so the contrast is not used."""
    if levels is not None and np.ndim(levels) == 0:
        raise ValueError("R's argument 'how.many' is not supported: every level is adjusted for.")
    return as_factor(x) if levels is None else factor(x, levels)


def relevel(x: Any, ref: Any) -> pd.Series:
    """Put one level first. As in R, a number is the position of a factor's level, from 1."""
    values = _levelled(x).as_unordered()
    levels = values.categories
    if np.size(ref) != 1:
        raise ValueError("ref must be a single level.")
    (ref,) = as_list(ref)
    if is_labels(x) and not is_logical(ref) and ref in range(1, len(levels) + 1):
        first = int(ref) - 1
    else:
        (first,) = match_labels([ref if is_labels(x) else as_number(ref)], levels)
    if first == NO_MATCH:
        raise ValueError(f"ref must be one of {quoted(levels, 10)}.")
    return pd.Series(values.reorder_categories([levels[first], *levels.delete(first)]))


def interaction(
    *variables: Any, drop: Any = False, sep: Any = ".", lex_order: Any = False
) -> pd.Series:
    """Make a level of each combination. The first factor varies fastest, unless ``lex_order``."""
    factors = [_levelled(variable) for variable in variables]
    if not factors or math.prod(len(each.categories) for each in factors) > MAX_COMBINATIONS:
        raise ValueError(
            f"interaction needs one or more factors, with at most {MAX_COMBINATIONS:,} "
            "combinations of levels."
        )
    direction = 1 if flag("lex.order", lex_order) else -1
    slowest_first = factors[::direction]
    codes = np.zeros(len(factors[0]), dtype=np.int64)
    is_missing = np.zeros(len(codes), dtype=bool)
    for each in slowest_first:
        codes = codes * len(each.categories) + each.codes
        is_missing |= each.codes == NO_MATCH
    combinations = itertools.product(*(map(label, each.categories) for each in slowest_first))
    names = [str(sep).join(combination[::direction]) for combination in combinations]
    if len(set(names)) < len(names):
        raise ValueError(f"sep={sep!r} gives two combinations the same label. Choose another.")
    values = pd.Categorical.from_codes(np.where(is_missing, NO_MATCH, codes), names)
    return pd.Series(values.remove_unused_categories() if flag("drop", drop) else values)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> pd.Series:
    """Make a level of each interval between breaks, or of each of so many equal intervals."""
    x = one_variable(x)
    right = flag("right", right)
    include_lowest = flag("include.lowest", include_lowest)
    is_ordered = flag("ordered_result", ordered_result)
    edges = _equal_intervals(x, breaks) if np.size(breaks) == 1 else _sorted_breaks(breaks)
    count = len(edges) - 1
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else count - 1
    codes[codes >= count] = NO_MATCH  # NaN sorts last, so it is among these
    if labels is None:
        labels = _interval_labels(edges, int(single("dig.lab", dig_lab)), right, include_lowest)
    elif is_logical(labels) and as_list(labels) == [False]:
        return pd.Series(np.where(codes == NO_MATCH, np.nan, codes + 1))
    values = _labelled(codes, count, as_list(labels))
    return pd.Series(values.as_ordered() if is_ordered else values)


def _equal_intervals(x: Array, breaks: Any) -> Array:
    """Divide the range of x, and move the outer edges out by a thousandth of it."""
    count = single("breaks", breaks)
    if not 2 <= count <= MAX_LEVELS:
        raise ValueError(f"the number of intervals must be from 2 to {MAX_LEVELS}.")
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    if not np.isfinite(high - low):
        raise ValueError("its argument is infinite in some rows, or undefined in all.")
    margin = ((high - low) or abs(low) or 1) / 1000
    if low == high:
        return np.linspace(low - margin, high + margin, int(count) + 1)
    edges = np.linspace(low, high, int(count) + 1)
    edges[[0, -1]] = low - margin, high + margin
    return edges


def _sorted_breaks(breaks: Any) -> Array:
    edges = np.sort(numbers(as_list(breaks)))
    edges = edges[~np.isnan(edges)]
    repeated = edges[1:][edges[1:] == edges[:-1]]
    if repeated.size:
        raise ValueError(
            f"the breaks repeat {quoted(np.unique(repeated))}, as quantiles of tied values do. Use "
            "fewer breaks, or np.unique(breaks)."
        )
    if len(edges) < 2:
        raise ValueError("breaks must be a number of intervals, or at least two edges.")
    return edges


def _interval_labels(edges: Array, digits: int, right: bool, include_lowest: bool) -> list[str]:
    """Write labels like (20,40], with as many more digits as it takes to tell edges apart."""
    for precision in range(digits, max(digits, _MAX_BREAK_DIGITS) + 1):
        # R sometimes pads Inf with a space, which matching a typed label sets aside.
        texts = [f"{edge + 0.0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    else:
        return [f"Range_{k}" for k in range(1, len(edges))]
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in itertools.pairwise(texts)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def _levelled(x: Any) -> pd.Categorical:
    """Return a factor as it is, and give anything else a level for each distinct value."""
    if is_labels(x):
        return categories(x)
    x = one_variable(x)
    if np.isinf(x).any():
        raise ValueError("its argument is infinite in some rows.")
    codes, distinct = pd.factorize(x)
    rounded = [_as_level(value) for value in distinct.tolist()]
    return as_categories(np.append(rounded, np.nan)[codes])


def _as_level(value: float) -> float:
    """Make 0.1 + 0.2 the level 0.3. Whole numbers may be long ids, and keep every digit."""
    return value if value.is_integer() else float(f"{value:.{_LEVEL_DIGITS}g}")


def _with_levels(values: pd.Categorical, levels: list[Any], are_numbers: bool) -> pd.Categorical:
    wanted = [_as_level(float(as_number(level))) for level in levels] if are_numbers else levels
    if len(set(wanted)) < len(wanted):
        raise ValueError("levels names a level twice.")
    old_positions = match_labels(wanted, values.categories)
    has_rows = old_positions != NO_MATCH
    new_positions = np.full(len(values.categories), NO_MATCH)
    new_positions[old_positions[has_rows]] = np.flatnonzero(has_rows)
    if (left_out := values.categories[new_positions == NO_MATCH]).size:
        raise ValueError(f"levels leaves out {quoted(left_out)}, and must list every value.")
    return pd.Categorical.from_codes(np.append(new_positions, NO_MATCH)[values.codes], levels)


def _labelled(codes: Array, count: int, names: list[Any]) -> pd.Categorical:
    """Name ``count`` levels. Those given the same name become one."""
    if len(names) != count:
        raise ValueError(f"there are {count:,} levels, but labels has {len(names):,}.")
    merged, distinct = pd.factorize(pd.Series(names))
    return pd.Categorical.from_codes(np.append(merged, NO_MATCH)[codes], distinct)
