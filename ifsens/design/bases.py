"""Polynomial and spline bases that span the same functions as R's."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy

from ifsens._typing import Array
from ifsens.design.limits import MAX_DEGREES
from ifsens.design.operators import numbers


def poly(x: Any, degree: Any = 1, raw: bool = False) -> Array:
    """Orthonormal polynomials without the constant, or with ``raw`` the plain powers."""
    x, degree = _finite(x), _size("degree", degree, 1)
    if raw:
        return np.vander(x, degree + 1, increasing=True)[:, 1:]
    if degree >= (distinct := len(np.unique(x))):
        raise ValueError(f"the degree must be below the number of distinct values, {distinct}.")
    z = (x - x.mean()) / np.ptp(x)
    basis = np.full((len(x), degree + 1), len(x) ** -0.5)
    # Raising the degree of an orthogonal column stays accurate where plain powers do not.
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
    intercept: bool = False,
    Boundary_knots: Any = None,
    **options: Any,
) -> Array:
    """B-splines. Other options are those of `patsy.bs`."""
    x, degree = _finite(x), _size("degree", degree, 1)
    intercept = options.pop("include_intercept", intercept)
    if knots is None:
        least = degree + bool(intercept)
        knots = _quantiles(x, 0 if df is None else _size("df", df, least) - least)
    if Boundary_knots is not None:
        options["lower_bound"], options["upper_bound"] = numbers(Boundary_knots)
    knots = np.atleast_1d(numbers(knots))
    return patsy.bs(x, knots=knots, degree=degree, include_intercept=intercept, **options)


def ns(
    x: Any, df: Any = None, knots: Any = None, intercept: bool = False, Boundary_knots: Any = None
) -> Array:
    """Natural cubic splines, each 1 at one knot and 0 at the others."""
    x = _finite(x)
    low, high = (x.min(), x.max()) if Boundary_knots is None else numbers(Boundary_knots)
    if knots is None:
        least = 1 + bool(intercept)
        inside = x[(x >= low) & (x <= high)]
        knots = _quantiles(inside, 0 if df is None else _size("df", df, least) - least)
    knots = np.unique(numbers(knots))
    knots = knots[(knots > low) & (knots < high)]
    if not knots.size:
        return x - low
    basis = patsy.cr(x, knots=knots, lower_bound=low, upper_bound=high)
    return basis if intercept else basis[:, 1:]


def _quantiles(x: Array, count: int) -> Array:
    return np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])


def _finite(x: Any) -> Array:
    x = numbers(x)
    if x.ndim != 1:
        raise ValueError("its first argument must be one variable.")
    if not np.isfinite(x).all():
        raise ValueError(
            f"its argument is infinite or undefined in {np.sum(~np.isfinite(x))} rows."
        )
    return x


def _size(name: str, value: Any, least: int) -> int:
    if np.ndim(value) or value not in range(least, MAX_DEGREES + 1):
        raise ValueError(f"{name} must be a whole number from {least} to {MAX_DEGREES}.")
    return int(value)
