"""The status of ``Surv(time, status)``: the event, a competing event, or censoring."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, listed, quoted
from ifsens.design.data import labels
from ifsens.design.data.columns import FEW, Column
from ifsens.design.data.table import DataTable
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.functions.vectors import NO_MATCH, as_list, match_labels
from ifsens.design.outcome_treatment import label_position, tally
from ifsens.errors import DataError, InputError

_SOUNDS_CENSORED = re.compile(
    r"^0$|\b(cens\w*|cnsr|alive|living|surviv(ed|or|ing)|lost|ltfu|withdr\w+|none|no|free)\b"
)
_SOUNDS_LIKE_AN_EVENT = re.compile(
    r"\b(dea(d|th)|died|deceased|event|fail\w*|relapse\w*|recur\w*)\b"
)
_NAMES_CENSORING = re.compile(r"^(is ?)?(cens\w*|cnsr|alive|living|survived)\b")


class Status(NamedTuple):
    event: Array  # (n,) whether follow-up ended in the event
    competing: Array | None = None  # (n,) the number of a competing cause, from 1, or else 0
    causes: tuple[str, ...] = ()  # their labels, after the event's
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_status(
    expression: Expression, column: Column, event: Any, censored: Any, table: DataTable
) -> Status:
    """Code the status. ``event`` and ``censored`` are the user's labels for those, or None."""
    subject, values = f"The status {expression.typed!r}", column.as_factor()
    if len(values.categories) > FEW:
        raise DataError(
            f"{subject} has {len(values.categories):,} values, too many for an event indicator. "
            "Write Surv(time, event), with the time first; a start time (delayed entry) is not "
            "supported."
        )
    names = list(column.words or map(label, values.categories))
    codes = column.values.astype(int) if column.words else values.codes
    states = _all_states(expression, table) or names
    if censored is not None or len(names) > 2 or (len(states) > 2 and event is not None):
        is_declared = column.categorical and not column.text
        ends = _censoring_labels(subject, censored, names, states, is_declared, event)
        return _with_causes(subject, names, codes, event, ends, tally(values, column.words))
    if event is not None:
        return Status(codes == label_position("event", event, names, "status"))
    if set(names) in ({"1", "2"}, {"2"}) or (names == ["1"] and set(states) == {"1", "2"}):
        if len(states) > 2:  # the rows in use happen to hold only two of its values
            raise _which_event(subject, tally(values), names)
        note = f"{subject}: as in R, 2 is the event and 1 is censored."
        return Status((np.array(names) == "2")[codes], notes=(note,))
    truths = [labels.truth(name) for name in names]
    if None in truths:
        raise _which_event(subject, tally(values), names)
    return Status(np.array(truths)[codes] == 1)


def reversed_status(
    expression: Expression, event: Array, columns: Mapping[str, Column]
) -> list[str]:
    """A column that is named for censoring, whose 1 was read as the event."""
    name, column = expression.sources[0], columns[expression.sources[0]]
    if not _NAMES_CENSORING.match(_words(name)) or column.categorical:
        return []
    if set(column.values[event]) != {1}:
        return []
    return [
        f"The rows where {name!r} is 1 were taken to have had the event, but its name says that "
        f"they are censored, as CNSR does in CDISC files. If so, write Surv(time, {name} == 0). If "
        "1 is the event, say so with event=1."
    ]


def hidden_causes(expression: Expression, event: Array, columns: Mapping[str, Column]) -> list[str]:
    """A condition such as status == 1, which turns other events into censoring."""
    name, values = expression.sources[0], columns[expression.sources[0]].as_factor()
    if expression.code is None or len(expression.sources) > 1 or len(values.categories) > FEW:
        return []
    as_censored = [label(level) for level in values[~event].unique().sort_values()]
    if len(as_censored) < 2 or all(map(_sounds_censored, as_censored)):
        return []
    return [
        f"{expression.typed} counts the values {quoted(as_censored)} of {name!r} all as censoring. "
        "If one is a competing event, this estimates the hypothetical risk if that event could not "
        f"occur. For the cumulative incidence, write Surv(time, {name}) and give event= and "
        "censored=."
    ]


def _all_states(expression: Expression, table: DataTable) -> list[str]:
    """A column's declared levels or its numbers, with those that no row in use has."""
    if expression.code is not None:
        return []
    column = table.column(expression.sources[0])
    if isinstance(column.dtype, pd.CategoricalDtype):
        declared = list(map(labels.tidy, column.cat.categories))
        absent = labels.missing_labels({labels.key(name) for name in declared})
        return [name for name in declared if labels.key(name) not in absent]
    numbers = pd.to_numeric(column.astype(object), errors="coerce").dropna().astype(float)
    distinct = np.unique(numbers.round(9))  # pandas reads a zero from SAS as 5e-79
    return [] if column.dtype.kind == "b" else list(map(label, distinct))


def _censoring_labels(
    subject: str, given: Any, names: list[str], states: list[str], is_declared: bool, event: Any
) -> list[str]:
    """The labels that mean censored: by default 0, or as in R the first declared level."""
    others = [*states, "0"]
    if labels.are_yes_and_no([labels.key(name) for name in names]):
        # 0 is then a spelling of the column's "no", and not a status that no row has.
        others = [name for name in others if labels.truth(name) is None]
    known = list(dict.fromkeys([*names, *others]))
    if given is not None:
        return [known[label_position("censored", each, known, "status")] for each in as_list(given)]
    default = "0" if "0" in states else states[0] if is_declared else None
    likely = [name for name in states if _sounds_censored(name)]
    is_event = event is not None and match_labels([event], [default])[0] != NO_MATCH
    if default is None or is_event or (likely and default not in likely):
        example = f", as in censored={likely[0]!r}" if likely and not is_event else ""
        also = "which is the event with event=, and " if event is None else ""
        raise DataError(
            f"{subject} has the values {quoted(names, FEW)}, so there are competing events. Say "
            f"{also}which means censored with censored={example}. That may be a list, or 0 if no "
            "row is censored."
        )
    return [default]


def _with_causes(
    subject: str, names: list[str], codes: Array, event: Any, censored: list[str], counts: str
) -> Status:
    causes = [name for name in names if name not in censored]
    if event is None and len(causes) > 1:
        raise _which_event(subject, counts, causes)
    if event is not None:
        chosen = names[label_position("event", event, names, "status")]
        if chosen in censored:
            raise InputError(f"event= and censored= both name {chosen!r}. Give each its own label.")
        causes.sort(key=lambda name: name != chosen)
    numbers = np.array([causes.index(name) if name in causes else -1 for name in names])[codes]
    note = f"{subject}: {listed(map(repr, censored))} means censored."
    if len(censored) > 1 and not all(map(_sounds_censored, censored)):
        note += (
            " If one of these is an event, the estimate is the hypothetical risk if that event "
            "could not occur."
        )
    if len(causes) < 2:
        return Status(numbers == 0, notes=(note,))
    warnings = [
        f"{subject}: {name!r} is taken as a competing event. If it means censored, add it to "
        "censored=. If it means unknown, replace it with NaN."
        for name in causes[1:]
        if _sounds_censored(name) or _sounds_unknown(name, len(names))
    ]
    return Status(numbers == 0, np.maximum(numbers, 0), tuple(causes), (note,), tuple(warnings))


def _which_event(subject: str, counts: str, names: Sequence[str]) -> DataError:
    """An example is given only if a label cannot be the one that means censored."""
    events = [name for name in names if not _sounds_censored(name)]
    if len(events) == len(names) == 2 and not all(name.isdigit() for name in names):
        events = [name for name in names if _SOUNDS_LIKE_AN_EVENT.search(_words(name))]
    example = f", as in event={events[0]!r}" if events else ""
    return DataError(f"{subject} has {counts}. Say which is the event with event={example}.")


def _words(text: str) -> str:
    return re.sub(r"[_.]", " ", text).casefold()


def _sounds_censored(name: str) -> bool:
    return bool(_SOUNDS_CENSORED.search(_words(name)))


def _sounds_unknown(name: str, count: int) -> bool:
    """Such as "unknown", or a code like 9 or -1 beside 0 and 1."""
    is_code = re.fullmatch(r"-\d+|9+|[89]{2,}", name) and (count < 9 or len(name) > 1)
    return bool(is_code) or labels.is_nonresponse(name)
