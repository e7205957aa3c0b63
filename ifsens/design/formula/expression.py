"""One variable of a formula: computed from the columns, checked, and turned into a column."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from patsy import Origin

from ifsens.common.typing import Array
from ifsens.common.wording import located
from ifsens.design.data.checks import AFTER_DOT, check_finite
from ifsens.design.data.columns import Column, clean_column
from ifsens.design.data.table import as_series
from ifsens.design.formula.tokens import mistake
from ifsens.errors import DataError, IfsensWarning

Code: TypeAlias = Callable[[Mapping[str, Column]], Any]

_IF_UNCOVERED = "Make its breaks or levels cover every row, or drop those rows from the data."
_IF_UNDEFINED = (
    "Change the term so that it has a value in every row, as log1p(x) does where x is 0, or "
    "drop those rows from the data."
)


@dataclass(frozen=True)
class Expression:
    """A variable whose names have all been found."""

    name: str  # the same however it was spaced
    origin: Origin
    sources: tuple[str, ...]  # the columns that it uses
    code: Code | None = None  # None for a column on its own
    factored: frozenset[str] = frozenset()  # columns that appear only as factor(column)

    @property
    def typed(self) -> str:
        """The expression as the user wrote it, or the plain name of a column."""
        return self.sources[0] if self.code is None else self.origin.relevant_code().strip()

    def compute(self, columns: Mapping[str, Column]) -> Any:
        """Return whatever the code gives, unchecked; see `evaluate`."""
        assert self.code is not None
        try:
            with np.errstate(all="ignore"):
                return self.code(columns)
        except IfsensWarning:
            raise
        except Exception as error:
            reason = str(error) or type(error).__name__
            message = f"{self.name} cannot be computed: {reason}{self.reminder(columns)}"
            raise mistake(message, self.origin) from error

    def reminder(self, columns: Mapping[str, Column]) -> str:
        """Repeat how its columns were converted, which may be why it failed."""
        notes = [note for name in self.sources for note in columns[name].notes]
        return f" ({' '.join(notes)})" if notes else ""


def column_expression(name: str, origin: Origin) -> Expression:
    needs_no_backticks = re.fullmatch(r"[^\W\d][\w.]*", name)
    return Expression(name if needs_no_backticks else f"`{name}`", origin, (name,))


def evaluate(
    expression: Expression, columns: Mapping[str, Column], keep: Array, remedy: str = ""
) -> Column:
    """Return a variable on the kept rows. Its values are a matrix if it has several columns.

    ``remedy`` replaces the usual advice for rows in which it has no value.
    """
    if expression.code is None:
        return columns[expression.sources[0]]
    value = expression.compute(columns)
    _check_rows(value, expression, int(keep.sum()))
    subject = f"The term {expression.name}"
    is_matrix = getattr(value, "ndim", 1) == 2 and value.shape[1] > 1
    column = _matrix(value, expression) if is_matrix else _vector(value, subject)
    if not column.categorical:
        advice = (remedy or _IF_UNDEFINED) + expression.reminder(columns)
        check_finite(column.values, subject, keep, advice)
    elif column.missing.any():
        rows = np.flatnonzero(keep)[column.missing]
        raise DataError(f"{subject} has no category for {located(rows)}. {remedy or _IF_UNCOVERED}")
    return column


def evaluate_seen(
    expression: Expression, columns: Mapping[str, Column], keep: Array, remedy: str = ""
) -> tuple[Column, Array]:
    """Return a variable on the kept rows that lack none of its columns, and their mask.

    So a mean or a knot inside it comes from seen values alone.
    """
    seen = ~np.logical_or.reduce([columns[name].missing for name in expression.sources])
    if seen.all():
        return evaluate(expression, columns, keep, remedy), seen
    if not seen.any():
        raise missing_everywhere(expression.typed)
    sources = {name: columns[name].at(seen) for name in expression.sources}
    rows = keep.copy()
    rows[keep] = seen
    return evaluate(expression, sources, rows, remedy), seen


def missing_everywhere(name: str) -> DataError:
    return DataError(f"{name!r} is missing in every row. Fill it in, or leave it out {AFTER_DOT}.")


def _check_rows(value: Any, expression: Expression, n: int) -> None:
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
    if not isinstance(shape, tuple) or shape[:1] != (n,) or len(shape) > 2 or 0 in shape:
        found = f" of shape {shape}" if isinstance(shape, tuple) and shape else ""
        is_extreme = expression.name.startswith(("min(", "max("))
        hint = " For the minimum or maximum in each row, use pmin or pmax." if is_extreme else ""
        raise mistake(
            f"{expression.name} must give a value for each of the {n:,} rows, but gives "
            f"{type(value).__name__}{found}.{hint}",
            expression.origin,
        )
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(pd.RangeIndex(n)):
        raise mistake(
            f"{expression.name} returns the rows in another order or with another index. Keep the "
            "index of its argument, or return an array.",
            expression.origin,
        )


def _matrix(value: Any, expression: Expression) -> Column:
    try:
        return Column(np.asarray(value).astype(float, casting="same_kind"))
    except TypeError:
        message = f"{expression.name} gives several columns, so they must all be numbers."
        raise mistake(message, expression.origin) from None


def _vector(value: Any, subject: str) -> Column:
    series = as_series(value, subject)
    if isinstance(series.dtype, pd.CategoricalDtype):
        # The formula asked for categories, whatever they look like.
        return Column(series.array.remove_unused_categories())
    return clean_column(series, subject)
