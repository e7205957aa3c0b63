"""Finding where a function first changes sign."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ifsens._typing import Array


def first_root(function: Callable[[float], float], grid: Array, values: Array) -> float:
    """The first root along a grid, given the values on it; NaN if they keep their sign."""
    if values[0] == 0:
        return float(grid[0])
    crossed = np.flatnonzero(values * np.sign(values[0]) <= 0)
    if not len(crossed) or np.isnan(values[: crossed[0]]).any():
        return np.nan
    ends = slice(crossed[0] - 1, crossed[0] + 1)
    known = dict(zip(grid[ends], values[ends], strict=True))
    return brentq(
        lambda x: known[x] if x in known else function(x),
        *grid[ends],
        xtol=1e-11 * np.abs(grid[ends]).max(),
        disp=False,
    )
