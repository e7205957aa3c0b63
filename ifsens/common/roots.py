"""Finding where a function first falls to zero."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ifsens.common.typing import Array

_TOLERANCE = 1e-9  # of a root, relative to the grid around it


def nearest_crossing(function: Callable[[float], float], grids: Sequence[Array]) -> float:
    """The root nearest to 0, where the function starts above zero; NaN if there is none.

    The grids run outward from 0 in equal steps, and are walked only as far as the first crossing.
    A grid ends early where the function is undefined. Brent's method then refines the root.
    """
    function = cache(function)
    if function(0.0) <= 0:
        return 0.0
    for step in range(1, len(grids[0])):
        grids = [grid for grid in grids if not np.isnan(function(grid[step - 1]))]
        brackets = [grid[step - 1 : step + 1] for grid in grids if function(grid[step]) <= 0]
        if roots := [_root_between(function, ends) for ends in brackets]:
            return min(roots, key=abs)
    return np.nan


def _root_between(function: Callable[[float], float], ends: Array) -> float:
    # SciPy keeps the function it is given in a reference cycle, and ours holds a whole analysis.
    # As an argument, it is freed at once.
    tolerance = _TOLERANCE * np.abs(ends).max()
    return brentq(lambda x, f: f(x), *ends, args=(function,), xtol=tolerance, disp=False)
