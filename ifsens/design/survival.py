"""The outcome ``Surv(time, event)``: how long each row was followed, and how that ended."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, located, quoted
from ifsens.design.data import labels
from ifsens.design.data.columns import DATES_NOTE, DURATIONS_NOTE, FEW, Column
from ifsens.design.data.table import DataTable
from ifsens.design.formula.expression import Expression, evaluate
from ifsens.design.formula.surv import Surv
from ifsens.design.formula.tokens import mistake
from ifsens.design.model import Role
from ifsens.design.outcome_treatment import Coded, label_position, tally
from ifsens.errors import DataError, InputError


def code_survival(
    surv: Surv, columns: Mapping[str, Column], keep: Array, event: Any, table: DataTable
) -> Coded:
    """Code a censored outcome. ``event`` is the label of the status that is the event, or None."""
    time, in_days = _read_time(surv.time, columns, keep)
    notes: tuple[str, ...] = ()
    if in_days:
        subject = f"The time {surv.time.typed!r}"
        notes += (f"{subject} is computed from times in days; give the horizon in its unit.",)
    if surv.status is None:
        if event is not None:
            raise InputError(f"event= picks a label of the status, and {surv.name} has none.")
        happened = np.ones(len(time), dtype=bool)
        notes += (f"{surv.name} has no status, so every time ends in the event.",)
    else:
        status = _one_column(surv.status, columns, keep)
        happened, coding = _read_status(surv.status, status, event, table)
        notes += coding
    if not happened.any():
        raise DataError(
            f"{surv.name} has no events: all {len(time):,} rows are censored. Check the coding of "
            "the status, which is 1 or True for an event, and any filter."
        )
    return Coded(Role(surv.name, surv.sources, None), time, notes, event=happened, in_days=in_days)


def _one_column(expression: Expression, columns: Mapping[str, Column], keep: Array) -> Column:
    column = evaluate(expression, columns, keep)
    if column.values.ndim != 1:
        raise mistake("Each argument of Surv must be a single column.", expression.origin)
    return column


def _read_time(
    expression: Expression, columns: Mapping[str, Column], keep: Array
) -> tuple[Array, bool]:
    """Return the times, and whether dates or durations went into them."""
    column = _one_column(expression, columns, keep)
    subject = f"The time {expression.typed!r}"
    if column.categorical or column.words:
        raise DataError(
            f"{subject} holds labels or truth values where numbers are needed. The time comes "
            "first: Surv(time, event)."
        )
    conversions = [note for name in expression.sources for note in columns[name].notes]
    if expression.code is None and any(note.endswith(DATES_NOTE) for note in conversions):
        raise DataError(
            f"{subject} holds dates. Subtract the date on which follow-up began, as in "
            "Surv(end - start, event)."
        )
    negative = column.values < 0
    if negative.any():
        raise DataError(
            f"{subject} is negative in {located(np.flatnonzero(keep)[negative])}: "
            f"{quoted(column.values[negative][:3])}. Follow-up starts at 0: correct those rows, "
            "or set them to NaN to drop them."
        )
    in_days = any(note.endswith((DATES_NOTE, DURATIONS_NOTE)) for note in conversions)
    return column.values.copy(), in_days


def _read_status(
    expression: Expression, column: Column, event: Any, table: DataTable
) -> tuple[Array, tuple[str, ...]]:
    """Return whether each row ended in the event, and a note on the coding."""
    subject = f"The status {expression.typed!r}"
    values = column.as_factor()
    if len(values.categories) > 2:
        raise _too_many_states(subject, expression.typed, values)
    if column.words:
        names, codes = list(column.words), column.values
    else:
        names = [label(level) for level in values.categories]
        codes = values.codes
    if event is not None:
        return codes == label_position("event", event, names, "status"), ()
    if set(names) in ({"1", "2"}, {"2"}) or (names == ["1"] and _is_one_two(expression, table)):
        is_event = np.array(names) == "2"
        return is_event[codes], (f"{subject}: as in R, 2 is the event and 1 is censored.",)
    truths = [labels.truth(name) for name in names]
    if None in truths:
        raise DataError(
            f"{subject} has {tally(values)}. Say which is the event, with event={names[-1]!r} or "
            "a condition such as Surv(time, status == value); the other is censored."
        )
    return np.array(truths)[codes.astype(int)] == 1, ()


def _is_one_two(status: Expression, table: DataTable) -> bool:
    """Say whether the whole column is coded 1 and 2, so that rows of only 1 are all censored."""
    if status.code is not None:
        return False
    codes = pd.to_numeric(table.column(status.sources[0]).astype(object), errors="coerce")
    return set(codes.dropna()) == {1, 2}


def _too_many_states(subject: str, name: str, values: pd.Categorical) -> DataError:
    count = len(values.categories)
    if count > FEW:
        return DataError(
            f"{subject} has {count:,} values but needs two. Write Surv(time, event), the time "
            "first; a start time (delayed entry) and competing risks are not supported."
        )
    first, *_, last = values.categories.tolist()
    return DataError(
        f"{subject} has {count} values but needs two: {tally(values)}. Competing risks are not "
        f"supported. For the time to any event, write a condition such as {name} != {first!r}. "
        f"{name} == {last!r} counts the other events as censoring, which gives the risk if they "
        "could not occur, and not the cumulative incidence."
    )
