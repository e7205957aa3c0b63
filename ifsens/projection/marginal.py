"""The patsy designs on which a function is regressed to take its mean given a conditioning set."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ifsens._typing import Array
from ifsens.projection.bases import is_factor

_ROWS_PER_COLUMN = 6
_MOST_COLUMNS = 120
_POINT_MASS = 0.1  # share of rows at one value, such as earnings of zero, that earns an indicator


def linear_design(given: pd.DataFrame) -> Array:
    """An intercept and main effects."""
    data = {f"v{j}": _plain(given[name]) for j, name in enumerate(given)}
    return _build(list(data), data, len(given))


def flexible_design(given: pd.DataFrame, rows: int) -> Array:
    """The richest design that a regression on this many rows can afford.

    Factors are saturated where their cells allow. Numbers get natural splines that grow with
    the rows, an indicator for any point mass, and interactions.
    """
    data: dict[str, Any] = {}
    factors: dict[str, int] = {}
    numbers, masses = [], []
    for j, name in enumerate(given):
        codes, levels = pd.factorize(given[name], sort=True)
        if is_factor(given[name]) or len(levels) <= np.clip(rows / 25, 4, 20):
            data[f"f{j}"], factors[f"f{j}"] = pd.Categorical(codes), len(levels)
            continue
        data[f"v{j}"] = _plain(given[name])
        numbers.append(f"v{j}")
        for level in np.flatnonzero(np.bincount(codes) >= _POINT_MASS * len(codes)):
            data[f"m{j}_{level}"] = (codes == level).astype(float)
            masses.append(f"m{j}_{level}")
    cells = 1
    if factors:
        cell = pd.DataFrame({name: data[name] for name in factors}).groupby(
            list(factors), observed=True
        )
        data["cell"], cells = pd.Categorical(cell.ngroup()), cell.ngroups
    budget = max(min(rows / _ROWS_PER_COLUMN, _MOST_COLUMNS), min(cells, rows / _ROWS_PER_COLUMN))
    choices = _choices(factors, cells, numbers, masses, int(np.clip(rows ** (1 / 3) + 1, 4, 20)))
    plainest = [*factors, *numbers, *masses]
    return _build(
        next((terms for terms, width in choices if width <= budget), plainest), data, len(given)
    )


def orthonormal_span(design: Array, weights: Array) -> Array:
    """Columns Q that span the design, with Q'WQ = I: one factorisation for every regression."""
    gram = design.T @ (design * weights[:, None])
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    spectrum, vectors = np.linalg.eigh(gram / np.outer(size, size))
    kept = spectrum > 1e-11 * spectrum[-1]
    return design @ (vectors[:, kept] / np.sqrt(spectrum[kept]) / size[:, None])


def fitted_values(span: Array, weights: Array, values: Array) -> Array:
    """Weighted least-squares fit of (n, k) values on an orthonormal span."""
    return span @ (span.T @ (values * weights[:, None]))


def _choices(
    factors: dict[str, int], cells: int, numbers: list[str], masses: list[str], df: int
) -> Iterator[tuple[list[str], int]]:
    """Candidate designs and their widths, from the richest down."""
    pairs = list(combinations(numbers, 2))

    def curves(size: int) -> list[str]:
        return [f"cr({name}, knots=knots({name}, {size}))" for name in numbers]

    def surfaces(size: int) -> list[str]:
        if size == 1:
            return [f"{a}:{b}" for a, b in pairs]
        return [f"{a}:{b}" for a, b in combinations(curves(size), 2)]

    def with_cells(size: int, surface: int, by_cell: int) -> tuple[list[str], int]:
        terms = [*curves(size), *masses, *(surfaces(surface) if surface else [])]
        terms += [f"{mass}:{name}" for mass in masses for name in numbers if surface]
        width = cells + len(numbers) * size + len(masses) + len(pairs) * surface**2
        if factors:
            varying = {0: [], 1: numbers}.get(by_cell, [*curves(by_cell), *masses])
            terms += ["cell", *(f"cell:{term}" for term in varying)]
            width += (cells - 1) * len(numbers) * by_cell
        return terms, width

    yield with_cells(df, max(df // 2, 3), df)
    yield with_cells(df, 4, 4)
    yield with_cells(df, 3, 3)
    yield with_cells(df, 1, 1)
    yield with_cells(4, 1, 1)
    mains = sum(factors.values()) + len(masses)
    twos = [f"{a}:{b}" for a, b in combinations([*factors, *numbers], 2)]
    sizes = [levels - 1 for levels in factors.values()] + [1] * len(numbers)
    two_way = sum(a * b for a, b in combinations(sizes, 2))
    yield [*factors, *masses, *curves(4), *twos], mains + 4 * len(numbers) + two_way
    yield with_cells(4, 0, 0)
    yield [*factors, *masses, *curves(4)], mains + 4 * len(numbers)


def _knots(values: Array, count: int) -> Array:
    """Inner knots, closer in the tails than quantiles are: a natural spline is straight there."""
    levels = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 2
    knots = np.unique(np.quantile(values, levels, method="lower"))
    inner = knots[(knots > values.min()) & (knots < values.max())]
    return inner if len(inner) else np.array([(values.min() + values.max()) / 2])


def _plain(column: pd.Series) -> Any:
    if is_factor(column):
        return pd.Categorical(pd.factorize(column)[0])
    values = column.to_numpy(dtype=float)
    return (values - values.mean()) / (values.std() or 1.0)


def _build(terms: list[str], data: dict[str, Any], n: int) -> Array:
    # The formula holds only names made here, so no name from the user's data is run as code.
    if not terms:
        return np.ones((n, 1))
    environment = patsy.EvalEnvironment([{"knots": _knots}])
    action = patsy.NAAction(NA_types=[])
    return np.asarray(patsy.dmatrix(" + ".join(terms), data, environment, NA_action=action))
