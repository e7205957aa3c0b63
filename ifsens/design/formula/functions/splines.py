"""Polynomial and spline bases that span the same functions as R's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from ifsens.common.typing import Array
from ifsens.common.wording import quoted
from ifsens.design.formula.functions.calls import flag, single
from ifsens.design.formula.functions.summaries import quantile
from ifsens.design.formula.functions.vectors import numbers, one_variable
from ifsens.design.limits import MAX_COLUMNS, MAX_DEGREES
from ifsens.errors import DataWarning, warn


def poly(x: Any, *more: Any, degree: Any = 1, raw: Any = False, simple: Any = False) -> Array:
    """Polynomials in one variable or several, without the constant.

    They are orthonormal in each variable, or with ``raw`` the plain powers. In R ``simple`` only
    drops attributes, so it changes nothing.
    """
    flag("simple", simple)
    if len(more) in (1, 2) and all(np.size(value) == 1 for value in more):
        # As in R, poly(x, 2) gives the degree. R refuses poly(x, 2, TRUE), which can only mean raw.
        degree, raw = more if len(more) == 2 else (more[0], raw)
        more = ()
    degree = _size("degree", degree, 1)
    raw = flag("raw", raw)
    variables = [_finite(variable) for variable in (x, *more)]
    if math.comb(degree + len(variables), degree) - 1 > MAX_COLUMNS:
        raise ValueError(
            f"it has more than {MAX_COLUMNS:,} columns (MAX_COLUMNS). Lower the degree."
        )
    products = [(0, np.ones(len(variables[0])))]  # each with its total degree, in R's order
    for variable in variables:
        powers = [1, *_powers(variable, degree, raw).T]
        products = [
            (used + k, column * power)
            for k, power in enumerate(powers)
            for used, column in products
            if used + k <= degree
        ]
    return np.column_stack([column for _, column in products[1:]])


def _powers(x: Array, degree: int, raw: bool) -> Array:
    if raw:
        return np.vander(x, degree + 1, increasing=True)[:, 1:]
    if degree >= (distinct := len(np.unique(x))):
        raise ValueError(f"the degree must be below the number of distinct values, {distinct}.")
    z = (x - x.mean()) / np.ptp(x)
    basis = np.full((len(x), degree + 1), len(x) ** -0.5)
    # Gram-Schmidt, twice over. Raising the degree of an orthogonal column stays accurate where
    # plain powers do not.
    for k in range(1, degree + 1):
        column = z * basis[:, k - 1]
        for _ in range(2):
            column -= basis[:, :k] @ (basis[:, :k].T @ column)
        basis[:, k] = column / np.linalg.norm(column)
    return basis[:, 1:]


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Array:
    """B-splines. The last three arguments are patsy's names for the two before them."""
    x, degree = _finite(x), _size("degree", degree, 1)
    intercept = flag("intercept", intercept) or flag("include_intercept", include_intercept)
    low, high = _boundary(x, Boundary_knots)
    low = low if lower_bound is None else single("lower_bound", lower_bound)
    high = high if upper_bound is None else single("upper_bound", upper_bound)
    if x.min() < low or x.max() > high:
        raise ValueError("some values lie beyond Boundary.knots. Widen them, or use ns.")
    knots = _inner_knots(x, knots, df, degree + intercept, low, high)
    # Ties at the maximum put knots there, and patsy would then give those rows the basis of the
    # minimum. As in R 4.2, each such knot adds a column, and those rows are 1 in a late one.
    basis = patsy.bs(
        x,
        knots=knots[knots < high],
        degree=degree,
        include_intercept=intercept,
        lower_bound=low,
        upper_bound=high,
    )
    if tied := np.sum(knots == high):
        basis = np.pad(basis, ((0, 0), (0, tied)))
        basis[x == high] = 0
        basis[x == high, -1 - min(tied, degree)] = 1
    return basis


def ns(
    x: Any, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Array:
    """Natural cubic splines, each 1 at one knot and 0 at the others."""
    x, intercept = _finite(x), flag("intercept", intercept)
    low, high = _boundary(x, Boundary_knots)
    knots = np.unique(_inner_knots(x, knots, df, 1 + intercept, low, high))
    knots = knots[(knots > low) & (knots < high)]
    if not knots.size:
        return np.column_stack([high - x, x - low]) if intercept else x - low
    basis = patsy.cr(x, knots=knots, lower_bound=low, upper_bound=high)
    return basis if intercept else basis[:, 1:]


def bounded(spline: Callable[..., Array]) -> Callable[..., Array]:
    """One of patsy's cubic splines, which would try to build a basis of any size."""

    def checked(x: Any, df: Any = None, knots: Any = None, *more: Any, **options: Any) -> Array:
        _size("the count of knots", 0 if knots is None else np.size(knots), 0)
        return spline(x, None if df is None else _size("df", df, 1), knots, *more, **options)

    return checked


def _boundary(x: Array, boundary_knots: Any) -> tuple[float, float]:
    if boundary_knots is None:
        return x.min(), x.max()
    if np.size(boundary_knots) != 2:
        raise ValueError("Boundary.knots must be two numbers.")
    low, high = np.sort(numbers(boundary_knots))
    return low, high


def _inner_knots(x: Array, knots: Any, df: Any, least_df: int, low: float, high: float) -> Array:
    """Return the given knots, or one at a quantile for each degree of freedom over the least."""
    if knots is None:
        count = 0 if df is None else _size("df", df, least_df) - least_df
        inside = x[(x >= low) & (x <= high)]
        return quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    knots = np.atleast_1d(numbers(knots))
    _size("the count of knots", len(knots), 0)
    is_inside = (knots >= low) & (knots <= high)
    if not is_inside.all():
        warn(
            f"In the formula, a spline leaves out the knots {quoted(knots[~is_inside])}, which are "
            f"not between {low:g} and {high:g}. Move them, or widen Boundary.knots.",
            DataWarning,
        )
    return knots[is_inside]


def _finite(x: Any) -> Array:
    x = one_variable(x)
    if not np.isfinite(x).all():
        raise ValueError(
            f"its argument is infinite or undefined in {np.sum(~np.isfinite(x))} rows."
        )
    return x


def _size(name: str, value: Any, least: int) -> int:
    if np.ndim(value) or value not in range(least, MAX_DEGREES + 1):
        allowed = f"from {least} to {MAX_DEGREES} (MAX_DEGREES)"
        raise ValueError(f"{name} must be a whole number {allowed}. A few are usually enough.")
    return int(value)
