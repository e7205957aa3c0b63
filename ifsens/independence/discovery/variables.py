"""Which columns a search runs on, and in which tiers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from ifsens._wording import counted, quoted, shorten, tidy_name
from ifsens.errors import DataError, InputError, InputTypeError, suggest
from ifsens.independence.discovery.sample import Sample, Span

MIN_ROWS = 20
MAX_VARIABLES = 100  # their pairs are as many constraints as a fit accepts


def check_width(columns: Sequence[str]) -> None:
    if len(columns) > MAX_VARIABLES:
        raise DataError(
            f"The data have {len(columns):,} columns, and discover() takes at most "
            f"{MAX_VARIABLES}. Pass only the covariates, as in data[covariates]."
        )


def read_tiers(tiers: object, columns: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    """Return each column's tier, and a note if some had to be put last."""
    if tiers is None:
        return dict.fromkeys(columns, 0), []
    groups = [_members(group, tiers) for group in _members(tiers, tiers, ordered=True)]
    tier: dict[str, int] = {}
    for number, group in enumerate(groups):
        for name in map(tidy_name, group):
            if name not in columns:
                hint = suggest(name, columns)
                raise InputError(f"tiers names {name!r}, which is not a column of the data.{hint}")
            if tier.setdefault(name, number) != number:
                raise InputError(f"{name!r} is in more than one tier. Keep it in one.")
    rest = [name for name in columns if name not in tier]
    notes = [f"Columns in no tier were put in a last tier: {quoted(rest, 10)}."] if rest else []
    return tier | dict.fromkeys(rest, len(groups)), notes


def _members(group: object, tiers: object, ordered: bool = False) -> list[object]:
    refused = (str, bytes, Mapping, set, frozenset) if ordered else (str, bytes, Mapping)
    if isinstance(group, refused) or not isinstance(group, Iterable):
        raise InputTypeError(
            "tiers must be a list of lists of columns, earliest first, such as "
            f"[['age', 'sex'], ['income']]; got {shorten(repr(tiers))}."
        )
    return list(group)


def usable_columns(frame: pd.DataFrame, tier: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Return the columns to search, and notes on the others.

    A copy of a column would screen it off from everything, and be screened off in turn, so that
    both would seem independent of all the rest.
    """
    if len(frame) < MIN_ROWS:
        raise DataError(
            f"The data have {counted(len(frame), 'complete row')}, and discover() needs at least "
            f"{MIN_ROWS}: with fewer, nearly everything would pass for independent."
        )
    constant = [name for name in frame if frame[name].nunique() == 1]
    varying = sorted((name for name in frame if name not in constant), key=tier.__getitem__)
    collinear = _collinear(frame[varying])
    usable = [name for name in frame if name not in constant + collinear]
    reasons = {"constant": constant, "collinear with earlier columns": collinear}
    notes = [f"Left out as {why}: {quoted(names, 10)}." for why, names in reasons.items() if names]
    if len(usable) < 2:
        count = counted(len(usable), "usable column")
        raise DataError(" ".join([f"The data have {count}, and discover() needs two.", *notes]))
    return usable, notes


def _collinear(frame: pd.DataFrame) -> list[str]:
    sample, span, found = Sample.from_frame(frame), Span(len(frame)), []
    for v, name in enumerate(frame):
        if span.rank > len(frame) / 2:  # soon every column would be a sum of the others
            span = Span(len(frame))
        column = sample.columns[v]
        levels = range(1, sample.levels(v)) if sample.is_factor[v] else None
        parts = [column] if levels is None else ((column == level) * 1.0 for level in levels)
        if not sum(map(span.add, parts)):
            found.append(name)
    return found
