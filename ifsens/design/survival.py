"""The outcome ``Surv(time, event)``: how long each row was followed, and how that ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, located, quoted
from ifsens.design.data.columns import DATES_NOTE, DURATIONS_NOTE, Column
from ifsens.design.data.frame import spread
from ifsens.design.data.table import DataTable
from ifsens.design.formula.expression import Expression, evaluate
from ifsens.design.formula.surv import Surv
from ifsens.design.formula.tokens import mistake
from ifsens.design.model import Role
from ifsens.design.outcome_treatment import Coded
from ifsens.design.status import Status, hidden_causes, read_status, reversed_status
from ifsens.errors import DataError, InputError

_ROUNDING = 1.5e-8  # of a typical time; R's survival merges times that are as close
_DIGIT_FORMATS = {"%Y%m%d": 8, "%d%m%Y": 8, "%m%d%Y": 8, "%Y%m": 6, "%y%m%d": 6}
_FEWEST_DATES = 12  # distinct values, for it to be no accident that all spell dates


def code_survival(
    surv: Surv,
    columns: Mapping[str, Column],
    keep: Array,
    event: Any,
    censored: Any,
    table: DataTable,
) -> Coded:
    """Code a censored outcome. ``event`` and ``censored`` are labels of the status, or None."""
    time = _read_time(surv.time, columns, keep)
    if surv.status is None:
        if event is not None or censored is not None:
            raise InputError(f"event= and censored= pick labels of a status; {surv.name} has none.")
        note = f"{surv.name} has no status, so every time ends in the event."
        status = Status(np.ones(len(time), dtype=bool), notes=(note,))
    else:
        column = _one_column(surv.status, columns, keep)
        status = read_status(surv.status, column, event, censored, table)
        slips = hidden_causes(surv.status, status.event, columns)
        if event is None and censored is None:
            slips = reversed_status(surv.status, status.event, columns) or slips
        status = status._replace(warnings=(*status.warnings, *slips))
    if not status.event.any():
        raise DataError(
            f"{surv.name} has no events: all {len(time):,} rows are censored. Check the coding of "
            "the status, which is 1 or True for an event, and any filter."
        )
    units_per_day, notes = _units_per_day(surv.time, columns, keep, time), status.notes
    if any(_holds_days(columns[name]) for name in surv.time.sources):
        subject = f"The time {surv.time.typed!r}"
        notes = (
            f"{subject} is computed from dates or durations, which are counted in days. Give the "
            "horizon in the same unit as this time.",
            *notes,
        )
    resolution = _resolution(surv.time, columns, time)
    fields = {
        "event": status.event,
        "competing": status.competing,
        "causes": status.causes,
        "in_days": units_per_day is not None,
        "units_per_day": units_per_day or 1.0,
        "resolution": resolution,
    }
    role = Role(surv.name, surv.sources, None)
    return Coded(role, _tied(time, resolution), notes, fields=fields, warnings=status.warnings)


def follow_up_columns(surv: Surv, read: Mapping[str, Column], within: Array) -> dict[str, Column]:
    """The columns of a time to event that every row needs.

    A time that is written to cope with blanks, as pmin(na.rm = TRUE) is, replaces its own columns.
    """
    is_computed = surv.time.code is not None
    if is_computed and any(word in surv.time.typed for word in ("na.rm", "ifelse(")):
        sources = {name: read[name].at(within) for name in surv.time.sources}
        values = pd.to_numeric(np.ravel(surv.time.compute(sources)), errors="coerce")
        if len(values) == within.sum():
            time = spread(Column(values.astype(float)), within)
            of_status = surv.status.sources if surv.status else ()
            return {surv.time.typed: time} | {name: read[name] for name in of_status}
    return {name: read[name] for name in surv.sources}


def _one_column(expression: Expression, columns: Mapping[str, Column], keep: Array) -> Column:
    column = evaluate(expression, columns, keep)
    if column.values.ndim != 1:
        raise mistake("Each argument of Surv must be a single column.", expression.origin)
    return column


def _read_time(expression: Expression, columns: Mapping[str, Column], keep: Array) -> Array:
    column = _one_column(expression, columns, keep)
    subject = f"The time {expression.typed!r}"
    if column.categorical or column.words:
        raise DataError(
            f"{subject} holds labels or logical values where numbers are needed. The time comes "
            "first: Surv(time, event)."
        )
    if expression.code is None and any(note.endswith(DATES_NOTE) for note in column.notes):
        raise DataError(
            f"{subject} holds dates. Subtract the date on which follow-up began, as in "
            "Surv(end - start, event)."
        )
    for name in expression.sources:
        _refuse_dates_as_digits(name, columns[name])
    negative = column.values < 0
    if negative.any():
        raise DataError(
            f"{subject} is negative in {located(np.flatnonzero(keep)[negative])}: "
            f"{quoted(column.values[negative][:3])}. Follow-up starts at 0: correct those rows, "
            "or set them to NaN to drop them."
        )
    return column.values


def _refuse_dates_as_digits(name: str, column: Column) -> None:
    values = np.empty(0) if column.categorical else np.unique(column.values[~column.missing])
    if len(values) < _FEWEST_DATES or values[0] < 10_000 or (values != values.round()).any():
        return
    for pattern, width in _DIGIT_FORMATS.items():
        texts = pd.Series(values[:: len(values) // 500 + 1]).map(label).str.zfill(width)
        dates = pd.to_datetime(texts, format=pattern, errors="coerce")
        is_plausible = dates.dt.year.between(1850, 2100).all() and (texts.str.len() == width).all()
        if is_plausible and (values % 100).any():
            raise DataError(
                f"{name!r} holds dates written as digits, such as {texts[0]}, so subtracting them "
                f"does not give elapsed time. Convert it with pandas.to_datetime(data[{name!r}]"
                f".astype('Int64').astype('string').str.zfill({width}), format={pattern!r}), and "
                "subtract the dates."
            )


def _holds_days(column: Column) -> bool:
    return any(note.endswith((DATES_NOTE, DURATIONS_NOTE)) for note in column.notes)


def _units_per_day(
    expression: Expression, columns: Mapping[str, Column], keep: Array, time: Array
) -> float | None:
    """How much the time grows when its dates are a day further apart, if all rows agree."""
    dated = [name for name in expression.sources if _holds_days(columns[name])]
    if not dated or expression.code is None:
        return 1.0 if dated else None
    step, slopes = 2.0**-6, []
    for name in dated:
        later = replace(columns[name], values=columns[name].values + step)
        moved = evaluate(expression, {**columns, name: later}, keep).values
        slopes.append(np.abs(moved - time) / step)
    found = np.max(slopes, axis=0)
    return float(np.median(found)) if 0 < found.max() < (1 + 1e-6) * found.min() else None


def _resolution(expression: Expression, columns: Mapping[str, Column], time: Array) -> float:
    """The largest gap between two times that rounding can explain, in single precision too."""
    resolution = _ROUNDING * np.median(time)
    for column in (columns[name] for name in expression.sources):
        values = np.empty(0) if column.categorical else column.values[~column.missing]
        with np.errstate(over="ignore"):
            is_single = (values == values.astype(np.float32)).all() and (values * 64 % 1).any()
        if is_single and not _holds_days(column):
            resolution = max(resolution, 2 * np.finfo(np.float32).eps * np.abs(values).max())
    return float(min(resolution, 1e-3 * np.median(time)))


def _tied(time: Array, resolution: float) -> Array:
    """Times that differ by rounding alone become the least of them."""
    distinct, places = np.unique(time, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > resolution
    return distinct[is_new][np.cumsum(is_new) - 1][places]
