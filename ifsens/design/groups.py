"""Subgroups: an expression of the covariates that gives each row a label."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, quoted, tidy_name
from ifsens.design.data.columns import FEW, Column
from ifsens.design.data.frame import fill, spread
from ifsens.design.data.scales import LevelCodes
from ifsens.design.data.table import DataTable
from ifsens.design.formula.compiler import compile_text
from ifsens.design.formula.expression import Expression, evaluate_seen
from ifsens.design.formula.functions.factors import with_own_labels
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.tokens import tokenize
from ifsens.design.limits import MAX_GROUPS
from ifsens.design.model import Coding, Design
from ifsens.errors import DataError, InputError, InputTypeError

_CROSSING = "To cross two columns, write 'interaction(a, b)'."
_NO_GROUP = (
    "Every row needs a group: widen the breaks of cut, as in c(-Inf, 50, Inf), or add "
    "include.lowest = TRUE."
)


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of a design's rows."""

    name: str  # the expression as typed
    codes: Array  # (n,) from 0
    labels: tuple[str, ...]  # in their declared order; each has rows
    sources: tuple[str, ...] = ()  # the covariates that it uses


def read_groups(expression: str, design: Design, env: Mapping[str, Any] | None = None) -> Groups:
    """Evaluate an expression such as ``"sex"`` or ``"age > 60"`` on a design's covariates.

    Rows in which a covariate that it uses was filled in form a last group, "missing".
    """
    if not isinstance(expression, str):
        raise InputTypeError(
            "The groups must be a covariate's name or an expression, as a string such as "
            f"'age > 60'; got {type(expression).__name__}. {_CROSSING}"
        )
    # All the data's column names are listed, so that a non-covariate gets its own error.
    table = DataTable(design.data_columns, pd.RangeIndex(design.n), lambda position: ())
    if tidy_name(expression) not in table:
        _refuse_several(expression)
    compiled = compile_text(expression, Namespace(table, env or {}, keeps_labels=True), "grouping")
    name = compiled.typed
    _check_sources(compiled, design)

    columns = {source: _as_read(design, source) for source in compiled.sources}
    everyone = np.ones(design.n, dtype=bool)
    column, seen = evaluate_seen(compiled, columns, everyone, remedy=_NO_GROUP)
    is_factor = compiled.code is None and design.covariates[name].dtype == "category"
    levels = _as_levels(column, name, is_factor)
    groups = fill(spread(Column(levels), seen)).values.remove_unused_categories()
    _check_count(name, groups)
    labels = tuple(map(label, groups.categories))
    return Groups(name, groups.codes.astype(np.intp), labels, tuple(compiled.sources))


def _check_sources(expression: Expression, design: Design) -> None:
    for name in expression.sources:
        if name in design.covariates:
            continue
        if name in design.treatment.sources:
            raise InputError(
                f"Groups cannot be made from the treatment ({name!r}), since each needs rows of "
                "every arm. Group by a covariate; for the effect on the treated, use "
                'estimand="att".'
            )
        if name in design.outcome.sources:
            raise InputError(
                f"Groups cannot be made from the outcome ({name!r}): selecting on it would bias "
                "the effect. Group by a covariate, which is fixed before the treatment."
            )
        raise InputError(
            f"{name!r} is not among the covariates, so the fit cannot give effects within its "
            "groups. Add the column to the formula, after the bar, and fit again."
        )


def _refuse_several(text: str) -> None:
    """Keep ``a + b``, which a formula reads as two columns, from being added up."""
    outermost = {token.text for token in tokenize(text) if not token.depth}
    is_condition = outermost & {"<", ">", "<=", ">=", "==", "!=", "%in%", "in"}
    if "," in outermost or (outermost & {"+", "*", ":"} and not is_condition):
        raise InputError(
            f"The groups {text!r} must be one variable. {_CROSSING} Arithmetic goes inside I(...)."
        )


def _as_read(design: Design, name: str) -> Column:
    """Return a covariate as the formula saw it, before it was sorted and filled in."""
    values = design.covariates[name].array
    is_factor = isinstance(values, pd.Categorical)
    # Results stored before there were codings have only the frame.
    coding = design.codings.get(name, Coding(levels=tuple(values.categories) if is_factor else ()))
    seen = design.recorded(name)
    if coding.levels:
        values = values[seen].set_categories(list(coding.levels), ordered=coding.ordered)
    else:
        values = np.asarray(values[seen], dtype=float)
    scale = LevelCodes(f"Column {name!r}", coding.scale, False) if coding.scale else None
    return spread(Column(values, words=coding.words, text=coding.text, scale=scale), seen)


def _as_levels(column: Column, name: str, is_factor: bool) -> pd.Categorical:
    if column.values.ndim != 1:
        raise InputError(f"The groups {name!r} must be a single column. {_CROSSING}")
    if column.categorical:
        return column.values
    if column.words:
        return with_own_labels(column)
    count = len(pd.unique(column.values))
    if count > FEW and not is_factor:
        raise DataError(
            f"{name!r} is a number with {count:,} values, too many to be groups. Cut it into "
            f"intervals, as in 'cut({name}, 3)' or "
            f"'cut({name}, c(-Inf, {np.median(column.values):g}, Inf))'."
        )
    return pd.Categorical(column.values)


def _check_count(name: str, groups: pd.Categorical) -> None:
    count = len(groups.categories)
    if count == 1:
        raise DataError(
            f"{name!r} puts every row in one group, {quoted(groups.categories)}, so there is "
            "nothing to compare. Choose an expression that divides the rows."
        )
    if count > MAX_GROUPS:
        raise DataError(
            f"{name!r} makes {count:,} groups, and there may be at most {MAX_GROUPS} "
            "(MAX_GROUPS). Merge them, with cut for numbers or %in% for labels."
        )
