"""The outcome and the treatment: which label is 1, and whether the arms can be compared."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import counted, joined, label, quoted
from ifsens.design.data import labels
from ifsens.design.data.columns import FEW, Column, as_categories
from ifsens.design.data.missing_codes import warn_of_codes
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.functions.vectors import NO_MATCH, match_labels
from ifsens.design.formula.tokens import mistake
from ifsens.design.limits import MIN_ARM, THIN_ARM
from ifsens.design.model import Role
from ifsens.errors import DataError, DataWarning, InputError, suggest, warn

_KEYWORD = {"outcome": "event", "treatment": "treated"}
_SOUNDS_LIKE_ZERO = re.compile(
    r"\b(no|not|non\w*|never|without|control|ctrl|placebo|sham|usual|standard|censored"
    r"|un(treated|exposed|vaccinated))\b"
)


@dataclass(frozen=True, eq=False)
class Coded:
    role: Role
    values: Array
    notes: tuple[str, ...] = ()


def code_role(
    kind: str, expression: Expression, column: Column, one: Any, *, numeric: bool
) -> Coded:
    """Code the outcome or treatment. ``one`` is the label chosen as 1, or None."""
    if column.values.ndim != 1:
        raise mistake(f"The {kind} must be a single column.", expression.origin)
    name = expression.origin.relevant_code().strip() if expression.code else expression.sources[0]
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


def check_arms(outcome: Coded, treatment: Coded, n_dropped: int) -> None:
    """Refuse an arm too small to cross-fit, and warn of one that says little."""
    after = f", after dropping {counted(n_dropped, 'row')}" if n_dropped else ""
    if treatment.role.labels is None:
        _check_size(
            f"The data have {counted(len(outcome.values), 'row')}{after}", outcome.values.size // 2
        )
        return
    names, t = treatment.role.labels, treatment.values
    sizes = [int(np.sum(t == arm)) for arm in (0, 1)]
    _check_size(
        f"The treatment {treatment.role.name!r} has {sizes[1]:,} treated ({names[1]!r}) and "
        f"{sizes[0]:,} control ({names[0]!r}) rows{after}",
        min(sizes),
    )
    for arm, word in enumerate(("control", "treated")):
        y = outcome.values[t == arm]
        if y.min() == y.max():
            value = outcome.role.labels[int(y[0])] if outcome.role.labels else label(y[0])
            warn(
                f"The outcome {outcome.role.name!r} is {value} in all {len(y):,} {word} rows. "
                "That arm then adds no variance and no sensitivity, so the intervals are too "
                "narrow.",
                DataWarning,
            )


def _check_size(counts: str, smallest: int) -> None:
    if smallest < MIN_ARM:
        raise DataError(
            f"{counts}. Cross-fitting needs at least {MIN_ARM} in each arm, and "
            f"{2 * MIN_ARM} in all: check the coding and any filter, or use more data."
        )
    if smallest < THIN_ARM:
        warn(
            f"{counts}. With fewer than {THIN_ARM} in an arm, or {2 * THIN_ARM} in all, the "
            "large-sample intervals may be far too narrow.",
            DataWarning,
        )


def _two_levels(column: Column) -> tuple[Array, tuple[str, str]] | None:
    """Return 0 and 1 for the first and second level and their names, if there are just two."""
    values = column.values
    if column.categorical:
        if len(values.categories) != 2:
            return None
        return values.codes.astype(float), (
            label(values.categories[0]),
            label(values.categories[1]),
        )
    low, high = values.min(), values.max()
    if low == high or not np.all((values == low) | (values == high)):
        return None
    return (values == high).astype(float), column.words or (label(low), label(high))


def _orient(
    kind: str, subject: str, values: Array, names: tuple[str, str], one: Any
) -> tuple[Array, tuple[str, str], tuple[str, ...]]:
    truths = [labels.truth(name) for name in names]
    plain = labels.are_yes_and_no([labels.key(name) for name in names])
    usual = truths.index(1) if plain else 1
    position = usual if one is None else _position(one, names, kind)
    if position == 0:
        values, names = 1 - values, (names[1], names[0])
    if plain or one is not None:
        return values, names, ()
    coding = f"{subject} is coded with {names[1]!r} as 1 and {names[0]!r} as 0"
    remedy = f"{_KEYWORD[kind]}={names[0]!r} reverses that"
    zero, unit = (_SOUNDS_LIKE_ZERO.search(name.casefold().replace("_", " ")) for name in names)
    if unit and not zero:
        warn(f"{coding}, which looks backwards; {remedy}.", DataWarning)
    return values, names, (f"{coding}, because the second level counts as 1; {remedy}.",)


def _position(one: Any, names: tuple[str, str], kind: str) -> int:
    (position,) = match_labels([one], names)
    if position != NO_MATCH:
        return int(position)
    raise InputError(
        f"{_KEYWORD[kind]}={one!r} is not a label of the {kind}, which has {names[0]!r} and "
        f"{names[1]!r}.{suggest(one, names)}"
    )


def _spelt_numbers(values: pd.Categorical) -> Array | None:
    levels = pd.to_numeric(values.categories.astype(object), errors="coerce").to_numpy(float)
    return levels[values.codes] if np.isfinite(levels).all() else None


def _tally(values: pd.Categorical, words: tuple[str, str] | None = None) -> str:
    counts = np.bincount(values.codes)
    names = [words[int(level)] if words else level for level in values.categories[:FEW]]
    shown = [
        f"{quoted([name])} ({counted(int(k), 'row')})"
        for name, k in zip(names, counts, strict=False)
    ]
    return joined(shown[:10], 10) + (", ..." if len(counts) > 10 else "")


def _not_two_levels(kind: str, subject: str, column: Column) -> DataError:
    values = column.values if column.categorical else as_categories(column.values)
    count, tally = len(values.categories), _tally(values, column.words)
    if count == 1:
        return DataError(
            f"{subject} has only one value, {tally}, so there is nothing to compare. Check its "
            "coding, any filter, and which rows were dropped for missing values."
        )
    remedy = "Correct stray labels, keep the rows of two, or compare with I(x == value)."
    if kind == "treatment" and not column.categorical:
        remedy += ' For a dose, pass estimand="acd" or "plm", or split it with I(x > value).'
    if kind == "outcome" and column.scale is not None:
        remedy += " For the codes of a scale, write as.numeric(x)."
    needed = "two" if kind == "treatment" else "two, or numbers"
    return DataError(f"{subject} has {count:,} values but needs {needed}: {tally}. {remedy}")


def _warn_of_stray_value(subject: str, values: Array) -> bool:
    """Warn of 0/1 or 1/2 with a third value that is rare or far off, such as 9 for unknown."""
    if len(pd.unique(values[:100])) > 3 or len(levels := np.sort(pd.unique(values))) != 3:
        return False
    for pair in ([0, 1], [1, 2]):
        stray = ~np.isin(values, pair)
        far = np.ptp(levels) > 5 or levels[0] < 0 and stray.mean() < 0.1
        if np.isin(pair, levels).all() and (far or stray.mean() < 0.01):
            warn(
                f"{subject} has a third value, so it is analysed as a number and not as binary: "
                f"{_tally(as_categories(values))}. If that is a slip or a code for missing, "
                "replace it with NaN.",
                DataWarning,
            )
            return True
    return False
