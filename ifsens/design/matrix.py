"""The design matrix. patsy codes the factors and multiplies the interactions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from ifsens._typing import Array
from ifsens.design.checks import check_finite, check_levels
from ifsens.design.columns import Column, as_categories, sorted_levels
from ifsens.design.expression import Expression
from ifsens.design.limits import MAX_CELLS, MAX_COLUMNS, MAX_CROSSED
from ifsens.design.rank import blocks, constant_columns, independent_columns
from ifsens.design.terms import Terms
from ifsens.design.variables import evaluate
from ifsens.design.wording import counted, quoted
from ifsens.errors import DataError, DataWarning, warn

_NO_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])


@dataclass(frozen=True, eq=False)
class Matrix:
    """Columns sorted by name, of full rank together with an intercept."""

    values: Array
    names: tuple[str, ...]
    sources: tuple[frozenset[str], ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Factor:
    """A variable that is already computed, behind patsy's factor protocol."""

    expression: Expression
    values: Any
    origin = None

    @property
    def levels(self) -> int:
        return len(getattr(self.values, "categories", ()))

    def name(self) -> str:
        return self.expression.name

    def memorize_passes_needed(self, state: Any, env: Any) -> int:
        return 0

    def eval(self, state: Any, rows: slice) -> Any:
        return self.values[rows]


def build_matrix(terms: Terms, columns: Mapping[str, Column], keep: Array) -> Matrix:
    """Evaluate the covariate part on the kept rows."""
    n = int(keep.sum())
    if not terms.terms:
        return Matrix(np.empty((n, 0)), (), (), ())
    factors = {name: _factor(each, columns, keep) for name, each in terms.variables.items()}
    products = [[factors[name] for name in term] for term in terms.terms]
    _check_size(_least_width(products), n, products)
    termlist = [patsy.INTERCEPT, *map(patsy.Term, products)]
    (info,) = patsy.design_matrix_builders(
        [termlist], lambda: [slice(1)], patsy.EvalEnvironment([])
    )
    _check_size(len(info.column_names) - 1, n, products)
    return _prune(_fill(info, keep))


def _factor(expression: Expression, columns: Mapping[str, Column], keep: Array) -> _Factor:
    column = evaluate(expression, columns, keep)
    values, computed = column.values, expression.code is not None
    if computed and column.words:
        # As in R, a condition is a factor: x:I(z > 0) has a slope on each side.
        values = as_categories(values)
    if (
        computed
        and _is_constant(values)
        and not any(_is_constant(columns[name].values) for name in expression.sources)
    ):
        warn(
            f"The term {expression.name} is the same in every row, so it adjusts for nothing. "
            "Check it, bearing in mind that functions see yes/no columns as 1 and 0.",
            DataWarning,
        )
    if not hasattr(values, "categories"):
        return _Factor(expression, values)
    check_levels(values, f"The term {expression.name}")
    single = len(values.categories) == 1
    return _Factor(expression, np.ones(len(values)) if single else sorted_levels(values))


def _is_constant(values: Any) -> bool:
    return bool(np.all(values == values[0]))


def _width(product: list[_Factor]) -> int:
    return math.prod(f.levels - 1 if f.levels else f.values[:1].size for f in product)


def _least_width(products: list[list[_Factor]]) -> int:
    """Bound the width from below, closely enough that patsy can safely list the columns."""
    for product in products:
        if (crossed := sum(factor.levels > 0 for factor in product)) > MAX_CROSSED:
            raise DataError(
                f"The term {_term_name(product)} crosses {crossed} factors, and at most "
                f"{MAX_CROSSED} may be crossed. Use interactions of lower order."
            )
    return sum(map(_width, products))


def _term_name(product: list[_Factor]) -> str:
    return ":".join(factor.name() for factor in product)


def _check_size(width: int, n: int, products: list[list[_Factor]]) -> None:
    if width > MAX_COLUMNS or width * n > MAX_CELLS:
        widest = max(products, key=_width)
        raise DataError(
            f"The covariates expand to at least {width:,} columns of {n:,} rows, and the limits "
            f"are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Use fewer interactions or "
            f"levels; the widest term is {_term_name(widest)}."
        )


def _fill(info: patsy.DesignInfo, keep: Array) -> Matrix:
    """Build the columns a block of rows at a time, so that the matrix is held only once."""
    names, n = info.column_names, int(keep.sum())
    order = sorted(range(1, len(names)), key=names.__getitem__)
    values = np.empty((n, len(order)))
    for rows in blocks(*values.shape):
        with np.errstate(all="ignore"):
            (block,) = patsy.build_design_matrices([info], rows, NA_action=_NO_MISSING)
        values[rows] = np.asarray(block)[:, order]
    terms = [term for term, at in info.term_slices.items() for _ in range(at.start, at.stop)]
    for position, j in enumerate(order):
        if len(terms[j].factors) > 1:
            check_finite(values[:, position], f"The term {names[j]}", keep, "Rescale its parts.")
    sources = (
        frozenset(name for factor in terms[j].factors for name in factor.expression.sources)
        for j in order
    )
    return Matrix(values, tuple(names[j] for j in order), tuple(sources), ())


def _prune(full: Matrix) -> Matrix:
    constant = constant_columns(full.values)
    kept = independent_columns(full.values, constant)
    _check_rows_suffice(len(full.values), int(kept.sum()), int((~constant).sum()))
    if kept.all():
        return full
    names = np.array(full.names, dtype=object)
    reasons = {"constant": constant, "collinear with the others": ~kept & ~constant}
    notes = (
        f"Left out of the design as {reason}: {quoted(names[dropped], 8)}."
        for reason, dropped in reasons.items()
        if dropped.any()
    )
    sources = tuple(full.sources[j] for j in np.flatnonzero(kept))
    return Matrix(full.values.compress(kept, axis=1), tuple(names[kept]), sources, tuple(notes))


def _check_rows_suffice(n: int, rank: int, width: int) -> None:
    counts = f"The covariates expand to {counted(width, 'column')} for {counted(n, 'row')}"
    if rank + 1 >= n:
        raise DataError(f"{counts}, so they fit any treatment exactly. Use fewer covariates.")
    if rank > n / 2:
        warn(f"{counts}, too many to trust the estimates. Use fewer covariates.", DataWarning)
