"""The design matrix. patsy codes the factors and multiplies the interactions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.linalg import khatri_rao

from ifsens._typing import Array
from ifsens._wording import counted, quoted
from ifsens.design.data.checks import check_finite, check_levels
from ifsens.design.data.columns import Column, as_categories, clean_column, sorted_levels
from ifsens.design.data.frame import fill, spread
from ifsens.design.data.table import open_table
from ifsens.design.formula.expression import Expression, column_expression, evaluate_seen
from ifsens.design.formula.namespace import Names
from ifsens.design.formula.rank import blocks, constant_columns, independent_columns
from ifsens.design.formula.terms import Terms, expand_terms
from ifsens.design.formula.tokens import tokenize
from ifsens.design.limits import MAX_CELLS, MAX_COLUMNS, MAX_CROSSED
from ifsens.design.model import FactorTerm
from ifsens.errors import DataError, DataWarning, FormulaError, warn

_NO_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])


@dataclass(frozen=True, eq=False)
class Matrix:
    """Columns sorted by name, of full rank together with an intercept."""

    values: Array
    names: tuple[str, ...]
    sources: tuple[frozenset[str], ...]
    notes: tuple[str, ...]
    factors: tuple[FactorTerm, ...] = ()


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
    products += [[indicator] for indicator in _indicators(terms, products, columns)]
    _check_size(_least_width(products), n, products)
    termlist = [patsy.INTERCEPT, *map(patsy.Term, products)]
    (info,) = patsy.design_matrix_builders(
        [termlist], lambda: [slice(1)], patsy.EvalEnvironment([])
    )
    _check_size(len(info.column_names) - 1, n, products)
    return replace(_prune(_fill(info, keep)), factors=tuple(_factor_terms(info)))


def one_sided_matrix(formula: str, covariates: pd.DataFrame) -> Matrix:
    """Evaluate a formula like ``"~ s + I(s^2)"`` on covariates that are already clean."""
    tokens = tokenize(formula.strip().removeprefix("~"))
    if not tokens:
        raise FormulaError("The formula is empty. Write its terms, as in 's + I(s^2)'.")
    table = open_table(covariates)
    terms = expand_terms(tokens, Names(table, {}), list(table.names))
    columns = {name: clean_column(table.column(name), f"Column {name!r}") for name in terms.sources}
    return build_matrix(terms, columns, np.ones(len(covariates), dtype=bool))


def _indicators(
    terms: Terms, products: list[list[_Factor]], columns: Mapping[str, Column]
) -> Iterator[_Factor]:
    """Mark the rows in which a column is missing, unless a factor's own level already does."""
    main_effects = [product[0] for product in products if len(product) == 1]
    marked = {factor.expression.sources for factor in main_effects if factor.levels}
    origins = {name: each.origin for each in terms.variables.values() for name in each.sources}
    for name in terms.sources:
        absent = columns[name].missing
        if absent.any() and (name,) not in marked:
            column = column_expression(name, origins[name])
            yield _Factor(replace(column, name=f"is.na({column.name})"), absent.astype(float))


def _factor_terms(info: patsy.DesignInfo) -> Iterator[FactorTerm]:
    """The terms whose coding singles out a level. One column treats two levels alike."""
    main_terms = {frozenset(term.factors) for term in info.terms}
    for term, columns in info.term_slices.items():
        crossed = [factor for factor in term.factors if factor.levels]
        numeric = [factor for factor in term.factors if not factor.levels]
        if not crossed or (len(term.factors) == 1 and crossed[0].levels == 2):
            continue
        codes = np.zeros(len(crossed[0].values), dtype=np.intp)
        for factor in crossed:  # numbered as they appear, so that labels have no say
            codes = pd.factorize(codes * factor.levels + factor.values.codes)[0]
        slopes = None
        for factor in numeric:
            values = np.reshape(factor.values, (len(codes), -1))
            slopes = values if slopes is None else khatri_rao(slopes.T, values.T).T
        if slopes is not None and frozenset(crossed) in main_terms:
            slopes = slopes - slopes.mean(axis=0)  # each level has its own intercept too
        sources = frozenset(name for factor in term.factors for name in factor.expression.sources)
        yield FactorTerm(term.name(), sources, codes, slopes, tuple(info.column_names[columns]))


def _factor(expression: Expression, columns: Mapping[str, Column], keep: Array) -> _Factor:
    column, seen = evaluate_seen(expression, columns, keep)
    values, computed = column.values, expression.code is not None
    if computed and column.words:
        # As in R, a condition is a factor: x:I(z > 0) has a slope on each side.
        values = as_categories(values)
    if (
        computed
        and _is_constant(values)
        and not any(_is_constant(columns[name].values[seen]) for name in expression.sources)
    ):
        warn(
            f"The term {expression.name} is the same in every row, so it adjusts for nothing. "
            "Check it, bearing in mind that functions see yes/no columns as 1 and 0.",
            DataWarning,
        )
    values = fill(spread(Column(values), seen)).values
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
