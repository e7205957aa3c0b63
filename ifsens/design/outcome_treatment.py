"""The outcome and the treatment: which label is 1, and how several arms are numbered."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, label, listed, quoted
from ifsens.design.data import labels
from ifsens.design.data.columns import Column, as_categories
from ifsens.design.data.missing_codes import warn_of_codes
from ifsens.design.formula.expression import Expression, evaluate_seen
from ifsens.design.formula.functions.vectors import NO_MATCH, match_labels
from ifsens.design.formula.tokens import mistake
from ifsens.design.limits import MAX_ARMS
from ifsens.design.model import Role
from ifsens.errors import DataError, DataWarning, InputError, suggest, warn

_KEYWORD = {"outcome": "event", "treatment": "treated"}
_SOUNDS_LIKE_ZERO = re.compile(
    r"\b(no|not|non\w*|never|without|control|ctrl|placebo|sham|usual|standard|censored"
    r"|un(treated|exposed|vaccinated))\b"
)
_MOST_TALLIED = 10  # levels that a message counts one by one
_ROWS_GLANCED_AT = 100  # enough to see that most columns have over three values
# When a third value beside 0/1 or 1/2 looks like a slip:
_FAR_OFF = 5  # the range of the three values
_RARE = 0.01  # its share of the rows
_RARE_IF_NEGATIVE = 0.1


@dataclass(frozen=True, eq=False)
class Coded:
    """The outcome or the treatment as numbers. The last fields are those of a Design."""

    role: Role
    values: Array
    notes: tuple[str, ...] = ()
    seen: Array | None = None
    arms: tuple[str, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)  # those of a time to event
    warnings: tuple[str, ...] = ()

    @property
    def event(self) -> Array | None:
        return self.fields.get("event")

    @property
    def arm_labels(self) -> tuple[str, ...]:
        """What 0, 1, ... stand for in a treatment; nothing in a dose."""
        return self.role.labels or self.arms


def code_outcome(
    expression: Expression, columns: Mapping[str, Column], keep: Array, event: Any
) -> Coded:
    """Code the outcome from the rows in which it is seen. Its median stands in for the rest."""
    column, seen = evaluate_seen(expression, columns, keep)
    coded = _code_role("outcome", expression, column, event, numeric=True)
    if seen.all():
        return coded
    values = np.full(len(seen), np.quantile(coded.values, 0.5, method="lower"))
    values[seen] = coded.values
    note = (
        f"The outcome {coded.role.name!r} is missing in {int((~seen).sum()):,} of the "
        f"{len(seen):,} rows, which are kept."
    )
    return replace(coded, values=values, seen=seen, notes=(*coded.notes, note))


def code_treatment(
    expression: Expression, column: Column, treated: Any, reference: Any, continuous: bool
) -> Coded:
    """Code two arms as 0 and 1, more as 0, 1, 2, ... from the reference, and a dose as it is."""
    if reference is None or column.values.ndim != 1:
        return _code_role("treatment", expression, column, treated, numeric=continuous)
    if (pair := _two_levels(column)) is None:
        return _code_arms(expression, column, treated, reference, continuous)
    names = pair[1]
    other = 1 - label_position("reference", reference, names, "treatment")
    if treated is not None and label_position("treated", treated, names, "treatment") != other:
        raise InputError(
            f"treated={treated!r} and reference={reference!r} name the same arm. Give one of them."
        )
    return _code_role("treatment", expression, column, names[other], numeric=continuous)


def _code_arms(
    expression: Expression, column: Column, treated: Any, reference: Any, continuous: bool
) -> Coded:
    subject = f"The treatment {expression.typed!r}"
    values = column.as_factor()
    count = len(values.categories)
    if count == 1:
        raise _not_two_levels("treatment", subject, column)
    if continuous:
        raise InputError(
            f"reference= compares arms, but this estimand reads {expression.typed!r} as a "
            'continuous treatment. Leave out reference=, or use estimand="ate".'
        )
    if count > MAX_ARMS:
        raise DataError(
            f"{subject} has {count:,} values, and reference= compares at most {MAX_ARMS} arms "
            '(MAX_ARMS). Merge some arms, or for a continuous treatment pass estimand="acd" or '
            '"plm" without reference=.'
        )
    if treated is not None:
        raise InputError(
            f"treated= picks one of two labels, but reference= compares all {count} arms of "
            f"{expression.typed!r}. Leave out treated=."
        )
    if expression.code is None and not column.categorical:
        warn_of_codes(column.values, subject, column.missing_codes)
    names = [label(level) for level in values.categories]
    first = label_position("reference", reference, names, "treatment")
    order = [first, *(position for position in range(count) if position != first)]
    codes = np.argsort(order)[values.codes]
    role = Role(expression.typed, expression.sources, None)
    return Coded(role, codes.astype(float), arms=tuple(names[position] for position in order))


def _code_role(
    kind: str, expression: Expression, column: Column, one: Any, *, numeric: bool
) -> Coded:
    """Code the outcome or treatment. ``one`` is the label chosen as 1, or None."""
    if column.values.ndim != 1:
        raise mistake(f"The {kind} must be a single column.", expression.origin)
    name = expression.typed
    subject = f"The {kind} {name!r}"
    if (pair := _two_levels(column)) is not None:
        if expression.code is None and not column.categorical:
            warn_of_codes(column.values, subject, column.missing_codes)
        coded, names, notes = _orient(kind, subject, *pair, one)
        return Coded(Role(name, expression.sources, names), coded, notes)
    values = _spelt_numbers(column.values) if column.categorical else column.values
    if values is None or not numeric or values.min() == values.max():
        raise _not_two_levels(kind, subject, column)
    if one is not None:
        raise InputError(
            f"{_KEYWORD[kind]}= picks one of two labels, but the {kind} {name!r} has "
            f"{len(pd.unique(values)):,} values. Leave it out, or write a condition such as "
            "I(x == 1) in the formula."
        )
    if not _warn_of_stray_value(subject, values) and expression.code is None:
        warn_of_codes(values, subject, column.missing_codes)
    return Coded(Role(name, expression.sources, None), values.copy())


def _two_levels(column: Column) -> tuple[Array, tuple[str, str]] | None:
    """Return 0 and 1 for the first and second level and their names, if there are just two."""
    values = column.values
    if column.categorical:
        if len(values.categories) != 2:
            return None
        first, second = map(label, values.categories)
        return values.codes.astype(float), (first, second)
    low, high = values.min(), values.max()
    if low == high or not np.all((values == low) | (values == high)):
        return None
    return (values == high).astype(float), column.words or (label(low), label(high))


def _orient(
    kind: str, subject: str, values: Array, names: tuple[str, str], one: Any
) -> tuple[Array, tuple[str, str], tuple[str, ...]]:
    """Code as 1 the label chosen; by default the one that means yes, or else the second level."""
    is_yes_no = labels.are_yes_and_no([labels.key(name) for name in names])
    if one is not None:
        position = label_position(_KEYWORD[kind], one, names, kind)
    elif is_yes_no:
        position = [labels.truth(name) for name in names].index(1)
    else:
        position = 1
    if position == 0:
        values = 1 - values
        names = (names[1], names[0])
    if is_yes_no or one is not None:
        return values, names, ()
    coding = f"{subject} is coded with {names[1]!r} as 1 and {names[0]!r} as 0"
    remedy = f"{_KEYWORD[kind]}={names[0]!r} reverses that"
    if _sounds_like_zero(names[1]) and not _sounds_like_zero(names[0]):
        warn(f"{coding}, which looks backwards; {remedy}.", DataWarning)
    return values, names, (f"{coding}, because by default the second level is 1; {remedy}.",)


def _sounds_like_zero(name: str) -> bool:
    return bool(_SOUNDS_LIKE_ZERO.search(name.casefold().replace("_", " ")))


def label_position(keyword: str, wanted: Any, names: Sequence[str], kind: str) -> int:
    """Find the label that a keyword names among those of the outcome, treatment or status."""
    (position,) = match_labels([wanted], names)
    if position != NO_MATCH:
        return int(position)
    raise InputError(
        f"{keyword}={wanted!r} is not a label of the {kind}, which has {listed(map(repr, names))}."
        f"{suggest(wanted, names)}"
    )


def _spelt_numbers(values: pd.Categorical) -> Array | None:
    """Return the numbers that the levels spell, or None if one of them is no number."""
    levels = pd.to_numeric(values.categories.astype(object), errors="coerce").to_numpy(float)
    return levels[values.codes] if np.isfinite(levels).all() else None


def tally(values: pd.Categorical, words: tuple[str, str] | None = None) -> str:
    """List the first levels with their counts. ``words`` are the names of 0 and 1."""
    counts = np.bincount(values.codes)
    shown = []
    for level, count in zip(values.categories[:_MOST_TALLIED], counts, strict=False):
        name = words[int(level)] if words else level
        shown.append(f"{quoted([name])} ({counted(int(count), 'row')})")
    return ", ".join(shown) + (", ..." if len(counts) > _MOST_TALLIED else "")


def _not_two_levels(kind: str, subject: str, column: Column) -> DataError:
    values = column.as_factor()
    count = len(values.categories)
    found = tally(values, column.words)
    if count == 1:
        return DataError(
            f"{subject} has only one value, {found}, so there is nothing to compare. Check its "
            "coding, any filter, and which rows were dropped for missing values."
        )
    remedy = (
        "For two values, correct any mistyped labels, select two with subset=, or write a "
        "condition such as I(x == value)."
    )
    if kind == "treatment" and count <= MAX_ARMS:
        first = values.categories.tolist()[0]
        remedy = (
            f"To compare each arm with a reference arm, call fit(..., reference={first!r}). "
            f"{remedy}"
        )
    if kind == "treatment" and not column.categorical:
        remedy += ' If it is continuous, pass estimand="acd" or "plm", or write I(x > value).'
    if kind == "outcome" and column.scale is not None:
        remedy += " To analyse a rating scale by its numeric codes, write as.numeric(x)."
    needed = "two" if kind == "treatment" else "two, unless it is numeric"
    return DataError(
        f"{subject} has {count:,} values but needs {needed}. They are {found}. {remedy}"
    )


def _warn_of_stray_value(subject: str, values: Array) -> bool:
    """Warn of 0/1 or 1/2 with a third value that is rare or far off, such as 9 for unknown."""
    if len(pd.unique(values[:_ROWS_GLANCED_AT])) > 3:
        return False
    levels = np.sort(pd.unique(values))
    if len(levels) != 3:
        return False
    for pair in ([0, 1], [1, 2]):
        share = np.mean(~np.isin(values, pair))
        is_far = np.ptp(levels) > _FAR_OFF
        is_rare = share < (_RARE_IF_NEGATIVE if levels[0] < 0 else _RARE)
        if np.isin(pair, levels).all() and (is_far or is_rare):
            warn(
                f"{subject} has a third value, so it is analysed as a number and not as binary: "
                f"{tally(as_categories(values))}. If that value is a typing error or a code for "
                "missing, replace it with NaN.",
                DataWarning,
            )
            return True
    return False
