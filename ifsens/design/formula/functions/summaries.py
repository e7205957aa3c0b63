"""R's functions that reduce a vector to a number, or to a few."""

from typing import Any

import numpy as np

from ifsens.common.typing import Array
from ifsens.design.formula.functions.calls import flag, single
from ifsens.design.formula.functions.vectors import is_logical, numbers

_QUARTILES = (0, 0.25, 0.5, 0.75, 1)
# Hyndman and Fan's (1996) types 4 to 9 put the k-th of n values at (k - a) / (n + 1 - a - b).
_PLOTTING_POSITIONS = {4: (0, 1), 5: (0.5, 0.5), 6: (0, 0), 8: (1 / 3, 1 / 3), 9: (3 / 8, 3 / 8)}
_RANK_FUZZ = 4 * np.finfo(float).eps  # a rank this close to a whole number is that number


def total(*values: Any, na_rm: Any = False) -> float:
    return np.float64(_pooled(values, na_rm).sum(dtype=np.longdouble))


def minimum(*values: Any, na_rm: Any = False) -> float:
    return np.float64(_pooled(values, na_rm).min(initial=np.inf))


def maximum(*values: Any, na_rm: Any = False) -> float:
    return np.float64(_pooled(values, na_rm).max(initial=-np.inf))


def extremes(*values: Any, na_rm: Any = False) -> Any:
    """R's range. Of whole numbers alone, where R's would be pointless, it is Python's."""
    if values and all(isinstance(value, int | np.integer) for value in values):
        return range(*values)
    return np.array([minimum(*values, na_rm=na_rm), maximum(*values, na_rm=na_rm)])


def mean(x: Any, trim: Any = 0, na_rm: Any = False) -> float:
    if is_logical(trim) or np.size(trim) != 1:
        raise ValueError(
            "the second argument of mean is trim, a single number. Write na.rm with its name, "
            "and (a + b) / 2 for a mean in each row."
        )
    share = single("trim", trim)
    x = _pooled([x], na_rm)
    if not x.size or np.isnan(x).any():
        return np.nan
    if share >= 0.5:
        return median(x)
    if share > 0:
        dropped = int(len(x) * share)
        x = np.sort(x)[dropped : len(x) - dropped]
    # R too sums in extended precision, which decides x > mean(x) for a value at the mean.
    return np.float64(x.mean(dtype=np.longdouble))


def median(x: Any, na_rm: Any = False) -> float:
    x = _pooled([x], na_rm)
    return np.float64(np.median(x)) if x.size else np.nan


def sd(x: Any, na_rm: Any = False) -> float:
    x = _pooled([x], na_rm)
    return np.float64(np.std(x, ddof=1)) if x.size > 1 else np.nan


def quantile(
    x: Any, probs: Any = _QUARTILES, na_rm: Any = False, names: Any = True, type: Any = 7
) -> Array:
    """R's nine sample quantiles. The result has no names, whatever ``names`` says.

    numpy's can differ in the last bit, which would move a tied value across a break of `cut`.
    """
    flag("names", names)
    x = np.sort(_pooled([x], na_rm))
    probs = numbers(probs)
    if not x.size or np.isnan(x).any():
        raise ValueError(
            "quantile is given missing values, or no values at all. To skip missing ones, pass "
            "na.rm = TRUE."
        )
    if not np.all((probs > -_RANK_FUZZ) & (probs < 1 + _RANK_FUZZ)):
        raise ValueError("probs must be from 0 to 1.")
    rank, weight = _rank_and_weight(len(x), np.clip(probs, 0, 1), single("type", type))
    below = x[np.clip(rank - 1, 0, len(x) - 1).astype(int)]
    above = x[np.clip(rank, 0, len(x) - 1).astype(int)]
    between = np.where(weight == 1, above, (1 - weight) * below + weight * above)
    return np.where((weight == 0) | (below == above), below, between)[()]


def _rank_and_weight(n: int, probs: Array, kind: float) -> tuple[Array, Array]:
    """Return the rank at or below each quantile, from 1, and the weight of the next rank."""
    if kind == 7:
        return np.divmod(1 + (n - 1) * probs, 1)
    if kind in _PLOTTING_POSITIONS:
        a, b = _PLOTTING_POSITIONS[int(kind)]
        position = a + probs * (n + 1 - a - b)
        rank = np.floor(position + _RANK_FUZZ)
        return rank, np.where(np.abs(position - rank) < _RANK_FUZZ, 0, position - rank)
    if kind not in (1, 2, 3):
        raise ValueError("type must be a whole number from 1 to 9.")
    position = n * probs - (0.5 if kind == 3 else 0)
    rank = np.floor(position)
    # At a jump, type 1 takes the lower value, type 2 the midpoint and type 3 the even rank.
    weight_at_jump = {1: 0, 2: 0.5, 3: rank % 2}[int(kind)]
    return rank, np.where(position > rank, 1, weight_at_jump)


def _pooled(values: Any, na_rm: Any) -> Array:
    """Put all the arguments in one vector. A step like ifelse(a, x, NA) can leave NaN in it."""
    parts = [numbers(value).ravel() for value in values if value is not None]
    pooled = np.concatenate([np.empty(0), *parts])
    return pooled[~np.isnan(pooled)] if flag("na.rm", na_rm) else pooled
