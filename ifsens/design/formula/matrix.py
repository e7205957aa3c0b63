"""The design matrix. patsy codes the factors and multiplies the interactions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.linalg import khatri_rao

from ifsens.common.typing import Array
from ifsens.common.wording import counted, quoted
from ifsens.design.data.checks import check_finite, check_levels
from ifsens.design.data.columns import Column, as_categories, clean_column, sorted_levels
from ifsens.design.data.frame import fill, spread
from ifsens.design.data.table import open_table
from ifsens.design.formula.expression import Expression, column_expression, evaluate_seen
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.rank import blocks, constant_columns, independent_columns
from ifsens.design.formula.terms import Terms, expand_terms
from ifsens.design.formula.tokens import tokenize
from ifsens.design.limits import refuse_above
from ifsens.design.model import FactorTerm, NamedColumns
from ifsens.errors import DataError, DataWarning, FormulaError, warn

_NO_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])


@dataclass(frozen=True, eq=False)
class Matrix:
    """Columns sorted by name, of full rank together with an intercept."""

    values: Array
    names: tuple[str, ...]
    sources: tuple[frozenset[str], ...]
    notes: tuple[str, ...] = ()
    factors: tuple[FactorTerm, ...] = ()
    collinear: NamedColumns = field(default_factory=dict)  # those left out for that reason


@dataclass(frozen=True, eq=False)
class _Variable:
    """A variable that is already computed, in the form that patsy calls a factor."""

    expression: Expression
    values: Any
    origin = None

    @property
    def n_levels(self) -> int:
        """The number of levels of a categorical variable, and 0 for numbers."""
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
        return Matrix(np.empty((n, 0)), (), ())
    variables = {name: _variable(each, columns, keep) for name, each in terms.variables.items()}
    products = [[variables[name] for name in term] for term in terms.terms]
    products += [[indicator] for indicator in _indicators(terms, products, columns)]
    _check_crossings(products)
    # This width is a lower bound, close enough that patsy can then safely list the columns.
    _check_size(sum(map(_width, products)), n, products)
    info = _design_info(products)
    _check_size(len(info.column_names) - 1, n, products)
    factors = tuple(_factor_terms(info))
    _check_size(sum(term.width for term in factors), n, products, "MAX_INDICATORS")
    return replace(_prune(_build_columns(info, keep)), factors=factors)


def one_sided_matrix(formula: str, covariates: pd.DataFrame) -> Matrix:
    """Evaluate a formula like ``"~ s + I(s^2)"`` on covariates that are already clean."""
    tokens = tokenize(formula.strip().removeprefix("~"))
    if not tokens:
        raise FormulaError("The formula is empty. Write its terms, as in 's + I(s^2)'.")
    table = open_table(covariates)
    terms = expand_terms(tokens, Namespace(table, {}), list(table.names))
    columns = {name: clean_column(table.column(name), f"Column {name!r}") for name in terms.sources}
    return build_matrix(terms, columns, np.ones(len(covariates), dtype=bool))


def _indicators(
    terms: Terms, products: list[list[_Variable]], columns: Mapping[str, Column]
) -> Iterator[_Variable]:
    """Mark the rows in which a column is missing, unless a factor's own level already does."""
    main_effects = [product[0] for product in products if len(product) == 1]
    marked = {variable.expression.sources for variable in main_effects if variable.n_levels}
    origins = {name: each.origin for each in terms.variables.values() for name in each.sources}
    for name in terms.sources:
        absent = columns[name].missing
        if absent.any() and (name,) not in marked:
            column = column_expression(name, origins[name])
            yield _Variable(replace(column, name=f"is.na({column.name})"), absent.astype(float))


def _design_info(products: list[list[_Variable]]) -> patsy.DesignInfo:
    """Have patsy choose the contrasts. The "data" that it passes to a variable is a row slice."""
    terms = [patsy.INTERCEPT, *map(patsy.Term, products)]
    first_row = slice(1)
    (info,) = patsy.design_matrix_builders([terms], lambda: [first_row], patsy.EvalEnvironment([]))
    return info


def _factor_terms(info: patsy.DesignInfo) -> Iterator[FactorTerm]:
    """Find the terms whose columns depend on which level is the reference.

    A lone factor with two levels is not among them: its one column treats both alike.
    """
    all_terms = {frozenset(term.factors) for term in info.terms}
    for term, columns in info.term_slices.items():
        factors = [variable for variable in term.factors if variable.n_levels]
        numeric = [variable for variable in term.factors if not variable.n_levels]
        if not factors or (len(term.factors) == 1 and factors[0].n_levels == 2):
            continue
        slopes = _row_products(numeric)
        if slopes is not None and frozenset(factors) in all_terms:
            slopes = slopes - slopes.mean(axis=0)  # each level has its own intercept too
        contrasts = tuple(info.column_names[columns])
        yield FactorTerm(term.name(), _sources(term), _cells(factors), slopes, contrasts)


def _cells(factors: list[_Variable]) -> Array:
    """Number the combinations of levels as they first appear, so that labels have no say."""
    codes = np.zeros(len(factors[0].values), dtype=np.intp)
    for factor in factors:
        codes, _ = pd.factorize(codes * factor.n_levels + factor.values.codes)
    return codes


def _row_products(numeric: list[_Variable]) -> Array | None:
    """Multiply each column of a variable by each of the others' (the Khatri-Rao product)."""
    products = None
    for variable in numeric:
        values = np.reshape(variable.values, (len(variable.values), -1))
        products = values if products is None else khatri_rao(products.T, values.T).T
    return products


def _sources(term: patsy.Term) -> frozenset[str]:
    return frozenset(name for variable in term.factors for name in variable.expression.sources)


def _variable(expression: Expression, columns: Mapping[str, Column], keep: Array) -> _Variable:
    column, seen = evaluate_seen(expression, columns, keep)
    values = column.values
    is_computed = expression.code is not None
    if is_computed and column.words:
        # As in R, a condition is a factor: x:I(z > 0) has a slope on each side.
        values = as_categories(values)
    inputs = (columns[name].values[seen] for name in expression.sources)
    if is_computed and _is_constant(values) and not any(map(_is_constant, inputs)):
        warn(
            f"The term {expression.name} is the same in every row, so it adjusts for nothing. "
            "Check it, bearing in mind that functions see yes/no columns as 1 and 0.",
            DataWarning,
        )
    values = fill(spread(Column(values), seen)).values
    if not hasattr(values, "categories"):
        return _Variable(expression, values)
    check_levels(values, f"The term {expression.name}")
    if len(values.categories) == 1:  # patsy cannot code one level; this is dropped as constant
        return _Variable(expression, np.ones(len(values)))
    return _Variable(expression, sorted_levels(values))


def _is_constant(values: Any) -> bool:
    return bool(np.all(values == values[0]))


def _width(product: list[_Variable]) -> int:
    """Count a term's columns, if every factor in it can leave out a reference level."""
    widths = (each.n_levels - 1 if each.n_levels else each.values[:1].size for each in product)
    return math.prod(widths)


def _check_crossings(products: list[list[_Variable]]) -> None:
    for product in products:
        crossed = sum(variable.n_levels > 0 for variable in product)
        what = f"crossed factors in the term {patsy.Term(product).name()}"
        refuse_above("MAX_CROSSED", crossed, what, "Use interactions of lower order.", DataError)


def _check_size(
    width: int, n: int, products: list[list[_Variable]], limit: str = "MAX_COLUMNS"
) -> None:
    widest = patsy.Term(max(products, key=lambda each: (_width(each), len(each)))).name()
    remedy = f"Use fewer interactions or levels; the widest term is {widest}."
    refuse_above(limit, width, "columns of covariates", remedy, DataError)
    refuse_above("MAX_CELLS", width * n, "cells (rows x columns)", remedy, DataError)


def _build_columns(info: patsy.DesignInfo, keep: Array) -> Matrix:
    """Build the columns a block of rows at a time, so that the matrix is held only once."""
    names = info.column_names
    order = sorted(range(1, len(names)), key=names.__getitem__)  # column 0 is the intercept
    values = np.empty((int(keep.sum()), len(order)))
    for rows in blocks(*values.shape):
        with np.errstate(all="ignore"):
            (block,) = patsy.build_design_matrices([info], rows, NA_action=_NO_MISSING)
        values[rows] = np.asarray(block)[:, order]
    terms = [term for term, at in info.term_slices.items() for _ in range(at.start, at.stop)]
    for position, j in enumerate(order):
        if len(terms[j].factors) > 1:  # a product can overflow where its parts do not
            remedy = "Rescale the variables that it multiplies."
            check_finite(values[:, position], f"The term {names[j]}", keep, remedy)
    sources = tuple(_sources(terms[j]) for j in order)
    return Matrix(values, tuple(names[j] for j in order), sources)


def _prune(full: Matrix) -> Matrix:
    """Leave out the constant and the collinear columns, with a note."""
    constant = constant_columns(full.values)
    kept = independent_columns(full.values, constant)
    _check_rows_suffice(len(full.values), int(kept.sum()), int((~constant).sum()))
    if kept.all():
        return full
    names = np.array(full.names, dtype=object)
    reasons = {"constant": constant, "collinear with the others": ~kept & ~constant}
    notes = (
        f"Left out of the design matrix as {reason}: {quoted(names[dropped], 8)}."
        for reason, dropped in reasons.items()
        if dropped.any()
    )
    sources = tuple(full.sources[j] for j in np.flatnonzero(kept))
    collinear = {
        full.names[j]: (full.values[:, j].copy(), full.sources[j])
        for j in np.flatnonzero(~kept & ~constant)
    }
    values = full.values.compress(kept, axis=1)
    return Matrix(values, tuple(names[kept]), sources, tuple(notes), collinear=collinear)


def _check_rows_suffice(n: int, rank: int, width: int) -> None:
    counts = f"The covariates expand to {counted(width, 'column')} for {counted(n, 'row')}"
    if rank + 1 >= n:
        raise DataError(f"{counts}, so they fit any treatment exactly. Use fewer covariates.")
    if rank > n / 2:
        warn(f"{counts}, too many to trust the estimates. Use fewer covariates.", DataWarning)
