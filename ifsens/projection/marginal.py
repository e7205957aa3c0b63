"""The patsy designs on which a function is regressed to take its mean given a conditioning set."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ifsens.common.typing import Array
from ifsens.projection.bases import is_factor

_ROWS_PER_COLUMN = 6
_MOST_COLUMNS = 120  # unless the cells of the factors alone are more
_POINT_MASS = 0.1  # share of rows at one value, such as earnings of zero, that earns an indicator
# A numeric covariate counts as a factor if it has one value per 25 rows, within these bounds.
_ROWS_PER_LEVEL, _ALWAYS_DISCRETE, _NEVER_DISCRETE = 25, 4, 20
_SMALL_DF, _LARGEST_DF = 4, 20  # of a natural spline
_RANK_TOLERANCE = 1e-11  # relative eigenvalue below which columns count as collinear


@dataclass
class _Coded:
    """A conditioning set as patsy will see it, under names that are made here."""

    data: dict[str, Any] = field(default_factory=dict)
    factors: dict[str, int] = field(default_factory=dict)  # the number of levels of each
    continuous: list[str] = field(default_factory=list)
    point_masses: list[str] = field(default_factory=list)  # indicators
    n_cells: int = 1  # observed combinations of the factors, which are the levels of data["cell"]


def linear_design(given: pd.DataFrame) -> Array:
    """The design matrix of an intercept and main effects."""
    data = {f"v{j}": _standardised(given[name]) for j, name in enumerate(given)}
    return _build(list(data), data, len(given))


def flexible_design(given: pd.DataFrame, rows: int) -> Array:
    """Build the richest design matrix that a regression can afford.

    Factors are saturated where their cells allow. Continuous covariates get natural splines that
    grow with the rows, an indicator for any point mass, and interactions.

    ``given`` is the conditioning set on all n rows, of which one regression will use ``rows``.
    The result has n rows and an intercept, and its columns may be collinear.
    """
    coded = _code(given, rows)
    budget = min(rows / _ROWS_PER_COLUMN, max(_MOST_COLUMNS, coded.n_cells))
    df = int(np.clip(rows ** (1 / 3) + 1, _SMALL_DF, _LARGEST_DF))
    for terms, width in _candidates(coded, df):
        if width <= budget:
            return _build(terms, coded.data, len(given))
    main_effects = [*coded.factors, *coded.continuous, *coded.point_masses]
    return _build(main_effects, coded.data, len(given))


def orthonormal_span(design: Array, weights: Array) -> Array:
    """Columns Q that span the design, with Q'WQ = I: one factorisation for every regression."""
    gram = design.T @ (design * weights[:, None])
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    eigenvalues, eigenvectors = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    whitening = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]) / norms[:, None]
    return design @ whitening


def _code(given: pd.DataFrame, rows: int) -> _Coded:
    """Sort the covariates into factors, continuous ones, and the point masses of those."""
    coded = _Coded()
    most_levels = np.clip(rows / _ROWS_PER_LEVEL, _ALWAYS_DISCRETE, _NEVER_DISCRETE)
    for j, name in enumerate(given):
        codes, levels = pd.factorize(given[name], sort=True)
        if is_factor(given[name]) or len(levels) <= most_levels:
            coded.data[f"f{j}"] = pd.Categorical(codes)
            coded.factors[f"f{j}"] = len(levels)
            continue
        coded.data[f"v{j}"] = _standardised(given[name])
        coded.continuous.append(f"v{j}")
        for level in np.flatnonzero(np.bincount(codes) >= _POINT_MASS * len(codes)):
            coded.data[f"m{j}_{level}"] = (codes == level).astype(float)
            coded.point_masses.append(f"m{j}_{level}")
    if coded.factors:
        factors = pd.DataFrame({name: coded.data[name] for name in coded.factors})
        cells = factors.groupby(list(coded.factors), observed=True)
        coded.data["cell"] = pd.Categorical(cells.ngroup())
        coded.n_cells = cells.ngroups
    return coded


def _candidates(coded: _Coded, df: int) -> Iterator[tuple[list[str], int]]:
    """The terms of each candidate design and about how many columns it has, the richest first."""
    yield _saturated(coded, df, pair_df=max(df // 2, 3), cell_df=df)
    yield _saturated(coded, df, pair_df=4, cell_df=4)
    yield _saturated(coded, df, pair_df=3, cell_df=3)
    yield _saturated(coded, df, pair_df=1, cell_df=1)
    yield _saturated(coded, _SMALL_DF, pair_df=1, cell_df=1)

    additive = [*coded.factors, *coded.point_masses, *_splines(coded, _SMALL_DF)]
    additive_width = sum(coded.factors.values()) + len(coded.point_masses)
    additive_width += _SMALL_DF * len(coded.continuous)
    two_way = _pairwise([*coded.factors, *coded.continuous])
    widths = [levels - 1 for levels in coded.factors.values()] + [1] * len(coded.continuous)
    two_way_width = sum(a * b for a, b in combinations(widths, 2))
    yield additive + two_way, additive_width + two_way_width
    yield _saturated(coded, _SMALL_DF, pair_df=0, cell_df=0)
    yield additive, additive_width


def _saturated(coded: _Coded, df: int, pair_df: int, cell_df: int) -> tuple[list[str], int]:
    """A mean for each cell of the factors, and a spline of each continuous covariate.

    A continuous covariate has ``pair_df`` degrees of freedom in its interaction with another, and
    ``cell_df`` in that with the cells: 0 for no interaction, 1 for a line, more for a spline.
    """
    continuous, masses = coded.continuous, coded.point_masses
    terms = [*_splines(coded, df), *masses]
    width = coded.n_cells + len(continuous) * df + len(masses)
    if pair_df:
        pairs = _pairwise(continuous if pair_df == 1 else _splines(coded, pair_df))
        terms += pairs
        terms += [f"{mass}:{name}" for mass in masses for name in continuous]
        width += len(pairs) * pair_df**2
    if coded.factors:
        terms.append("cell")
        if cell_df:
            by_cell = continuous if cell_df == 1 else [*_splines(coded, cell_df), *masses]
            terms += [f"cell:{term}" for term in by_cell]
            width += (coded.n_cells - 1) * len(continuous) * cell_df
    return terms, width


def _splines(coded: _Coded, df: int) -> list[str]:
    return [f"cr({name}, knots=knots({name}, {df}))" for name in coded.continuous]


def _pairwise(terms: list[str]) -> list[str]:
    return [f"{a}:{b}" for a, b in combinations(terms, 2)]


def _knots(values: Array, count: int) -> Array:
    """The inner knots of a natural spline that has ``count`` knots in all.

    Their quantile levels are Chebyshev points, closer in the tails, where the spline is straight.
    """
    levels = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 2
    knots = np.unique(np.quantile(values, levels, method="lower"))
    inner = knots[(knots > values.min()) & (knots < values.max())]
    return inner if len(inner) else np.array([(values.min() + values.max()) / 2])


def _standardised(column: pd.Series) -> Array | pd.Categorical:
    """A factor as its codes, or a number with mean 0 and variance 1."""
    if is_factor(column):
        return pd.Categorical(pd.factorize(column)[0])
    values = column.to_numpy(dtype=float)
    return (values - values.mean()) / (values.std() or 1.0)


def _build(terms: list[str], data: dict[str, Any], n: int) -> Array:
    # The formula holds only names made here, so no name from the user's data is run as code.
    if not terms:
        return np.ones((n, 1))
    environment = patsy.EvalEnvironment([{"knots": _knots}])
    keep_all_rows = patsy.NAAction(NA_types=[])
    return np.asarray(patsy.dmatrix(" + ".join(terms), data, environment, NA_action=keep_all_rows))
