"""One column of any dtype, turned into floats or into labelled categories."""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ifsens._typing import Array
from ifsens.design import labels, numerals
from ifsens.design.wording import counted, joined, label, quoted
from ifsens.errors import DataError

FEW = 20  # distinct values; a column with no more than this is plausible as a set of categories
_IF_CATEGORIES = (
    "If the values are categories, write factor(...) around the name in the formula, or convert "
    "the column with .astype('category')."
)
_LEADING_DIGIT = re.compile(r"\W{0,3}\d")
_RANGE = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?\+|\d+ ?[-–] ?\d+|\d+ or \w+")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats with NaN for missing, or a Categorical. Floats may alias the caller's data."""

    values: Any
    notes: tuple[str, ...] = ()
    words: tuple[str, str] | None = None  # how no and yes were spelt, if that is what it held
    text: bool = False  # whether the categories arrived as plain text
    unit: str = ""  # a percent or currency sign that was stripped

    @property
    def categorical(self) -> bool:
        return isinstance(self.values, pd.Categorical)

    @property
    def missing(self) -> Array:
        return self.values.codes < 0 if self.categorical else np.isnan(self.values)

    def series(self, name: str) -> pd.Series:
        """Return a copy for a formula's functions, which may write to their arguments.

        Text goes back to being text: mapping a Categorical to scores would give categories.
        """
        return pd.Series(self.values, name=name, dtype=object if self.text else None, copy=True)

    def at(self, keep: Array) -> Column:
        """Return the kept rows, and only the levels that occur in them."""
        values = self.values if keep.all() else self.values[keep]
        return replace(self, values=used_levels(values) if self.categorical else values)


@dataclass(frozen=True, eq=False)
class _Cells:
    """A column as its distinct values, so that text is examined once however often it occurs."""

    subject: str
    codes: Array  # -1 for missing
    values: list[Any]
    texts: list[str]
    keys: list[str]
    counts: Array
    declared: pd.CategoricalDtype | None

    def spread(self, positions: list[int], values: Any, fill: Any) -> Array:
        """Give each row the value of its distinct cell; cells not listed get ``fill``."""
        lookup = np.full(len(self.values) + 1, fill)
        lookup[positions] = values
        return lookup[self.codes]

    def note_missing(self, kept: list[int]) -> tuple[str, ...]:
        marks = {self.texts[i] for i in set(range(len(self.texts))) - set(kept)} - {""}
        return (f"{self.subject}: {quoted(sorted(marks))} read as missing.",) if marks else ()


def clean_column(series: pd.Series, subject: str, *, as_labels: bool = False) -> Column:
    """Read a column. With ``as_labels``, text may mix numbers and words, and dates stay text."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return clean_column(series.sparse.to_dense(), subject, as_labels=as_labels)
    if isinstance(dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind in "mM":
        return _from_times(series, subject)
    if dtype.kind in "biuf":
        words = ("False", "True") if dtype.kind == "b" else None
        plain = isinstance(dtype, np.dtype)
        values = series.to_numpy(float) if plain else series.to_numpy(float, na_value=np.nan)
        return Column(values, words=words)
    if types.is_object_dtype(dtype) and types.infer_dtype(series) in ("floating", "integer"):
        return Column(pd.to_numeric(series).to_numpy(float, na_value=np.nan))
    return _from_cells(_distinct(series, subject), as_labels)


def clean_ids(series: pd.Series, subject: str) -> Column:
    """Read identifiers, which floats would merge if they are long or look like 1.1 and 1.10."""
    if series.dtype.kind in "biufmM":
        codes, values = pd.factorize(series, sort=True)
        return Column(pd.Categorical.from_codes(codes, pd.RangeIndex(len(values))))
    return _as_labels(_distinct(series, subject))


def used_levels(values: pd.Categorical) -> pd.Categorical:
    used = np.bincount(values.codes + np.intp(1), minlength=len(values.categories) + 1)[1:] > 0
    return values if used.all() else values.set_categories(values.categories[used])


def sorted_levels(values: pd.Categorical) -> pd.Categorical:
    """Order levels alphabetically, so that no result depends on how they were stored."""
    levels = sorted(values.categories.tolist(), key=labels.alphabetical)
    return values.reorder_categories(levels, ordered=False)


def as_categories(values: Array) -> pd.Categorical:
    """Make each distinct number a level."""
    codes, levels = pd.factorize(values, sort=True)
    whole = np.all((np.abs(levels) < 2**53) & (levels == np.round(levels)))
    return pd.Categorical.from_codes(codes, levels.astype(np.int64) if whole else levels)


def _from_times(series: pd.Series, subject: str) -> Column:
    duration = series.dtype.kind == "m"
    if isinstance(series.dtype, pd.ArrowDtype):
        cells = pd.Series([None if cell is pd.NA else cell for cell in series], dtype=object)
        series = pd.to_timedelta(cells) if duration else pd.to_datetime(cells, utc=True)
    note = f"{subject}: counted in days." if duration else _dates_note(subject)
    return Column(numerals.days(series), (note,))


def _dates_note(subject: str) -> str:
    return f"{subject}: dates read as days since 1970-01-01."


def _distinct(series: pd.Series, subject: str) -> _Cells:
    declared = series.dtype if isinstance(series.dtype, pd.CategoricalDtype) else None
    if declared is not None:
        found = used_levels(series.array)
        codes, values = found.codes.astype(np.intp), found.categories.tolist()
    else:
        codes, values = _factorize(series, subject)
    if odd := [value for value in values if isinstance(value, complex | list | dict)]:
        raise _unusable(subject, odd)
    texts = [labels.tidy(value) for value in values]
    keys = [labels.folded(text) for text in texts]
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    return _Cells(subject, codes, values, texts, keys, counts, declared)


def _factorize(series: pd.Series, subject: str) -> tuple[Array, list[Any]]:
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):
        if series.dtype == object:
            raise _unusable(subject, series.dropna().tolist()[:1]) from None
        # Older versions of pandas cannot factorize every Arrow type.
        return _factorize(pd.Series(series.tolist(), dtype=object), subject)
    return codes, uniques.tolist()


def _unusable(subject: str, examples: list[Any]) -> DataError:
    return DataError(
        f"{subject} holds values such as {quoted(examples, 2)}, which are not real numbers, "
        "labels or dates. Give each row one such value."
    )


def _from_cells(cells: _Cells, as_labels: bool) -> Column:
    present = [i for i, key in enumerate(cells.keys) if not labels.is_missing_number(key)]
    if set(cells.keys) == {"true", "false", "none"}:  # what str() makes of a logical with gaps
        present = [i for i in present if cells.keys[i] != "none"]
    if len(present) <= 5 * FEW and labels.are_yes_and_no([cells.keys[i] for i in present]):
        return _as_truth(cells, present)
    others = [i for i in present if not _is_number(cells.values[i], cells.texts[i])]
    if (as_labels and _has_text(cells, present)) or _declared_labels(cells, others):
        return _as_labels(cells)
    if not others:
        return _as_numbers(cells, present)
    if all(isinstance(cells.values[i], datetime.date | np.datetime64) for i in present):
        dates = pd.Series(pd.to_datetime([cells.values[i] for i in present], utc=True))
        return _as_dates(cells, present, numerals.days(dates))
    if all(numerals.is_date(cells.texts[i]) for i in present):
        texts = [cells.texts[i] for i in present]
        return _as_dates(cells, present, numerals.read_dates(texts, cells.subject))
    _refuse_damaged_numbers(cells, present, others)
    _refuse_measurements(cells, present)
    return _as_labels(cells)


def _is_number(value: Any, text: str) -> bool:
    return _is_typed_number(value) or numerals.is_numeral(text)


def _is_typed_number(value: Any) -> bool:
    return not isinstance(value, str) and isinstance(
        value, numbers.Real | decimal.Decimal | np.bool_
    )


def _has_text(cells: _Cells, present: list[int]) -> bool:
    return not all(_is_typed_number(cells.values[i]) for i in present)


def _declared_labels(cells: _Cells, others: list[int]) -> bool:
    """A category dtype is believed, unless it holds many numbers that do not look like codes."""
    if cells.declared is None:
        return False
    if len(cells.values) <= FEW or len(others) > len(cells.values) / 2:
        return True
    return len(cells.values) < 100 and all(text.isdigit() for text in cells.texts)


def _as_truth(cells: _Cells, present: list[int]) -> Column:
    noes, yeses = ([i for i in present if labels.truth(cells.keys[i]) == k] for k in (0, 1))
    notes = cells.note_missing(present)
    if _has_text(cells, present):
        zeros, ones = (quoted(sorted({cells.texts[i] for i in side})) for side in (noes, yeses))
        notes += (f"{cells.subject}: {ones} read as 1 and {zeros} as 0.",)
    values = cells.spread(noes + yeses, [0] * len(noes) + [1] * len(yeses), np.nan)
    return Column(values, notes, words=(_commonest(cells, noes), _commonest(cells, yeses)))


def _commonest(cells: _Cells, positions: list[int]) -> str:
    """Choose among spellings by frequency and then by alphabet, never by row order."""
    return cells.texts[min(positions, key=lambda i: (-cells.counts[i], cells.texts[i]))]


def _as_numbers(cells: _Cells, present: list[int]) -> Column:
    typed = [i for i in present if _is_typed_number(cells.values[i])]
    written = [i for i in present if not _is_typed_number(cells.values[i])]
    texts = [cells.texts[i] for i in written]
    read, unit = numerals.read_numerals(texts, cells.subject)
    if unit == "%" and any(cells.values[i] for i in typed):
        raise DataError(
            f"{cells.subject} mixes percentages such as {texts[0]!r} with plain numbers. Write "
            "all of its numbers in one unit."
        )
    notes = cells.note_missing(present)
    if written:
        i = max(range(min(len(texts), 100)), key=lambda i: (not texts[i].isdigit(), texts[i]))
        notes += (f"{cells.subject}: text read as numbers, {texts[i]!r} as {label(read[i])}.",)
    values = [*(float(cells.values[i]) for i in typed), *read]
    return Column(cells.spread(typed + written, values, np.nan), notes, unit=unit)


def _as_dates(cells: _Cells, present: list[int], days: Array) -> Column:
    notes = (*cells.note_missing(present), _dates_note(cells.subject))
    return Column(cells.spread(present, days, np.nan), notes)


def _refuse_damaged_numbers(cells: _Cells, present: list[int], others: list[int]) -> None:
    """Keep a column of numbers with a few words in it from becoming a factor."""
    if len(present) <= FEW and all(_RANGE.fullmatch(cells.texts[i]) for i in others):
        return
    n_words, n_all = int(cells.counts[others].sum()), int(cells.counts[present].sum())
    if n_words > n_all / 2 and len(present) - len(others) <= max(len(others), 2):
        return
    words = quoted(cells.texts[i] for i in others)
    found = f"{cells.subject} holds numbers, but {words} in {counted(n_words, 'row')}."
    if any(repr(cells.texts[i]) in cells.subject for i in others):
        raise DataError(f"{found} That is its name, so a header row was read as data: remove it.")
    if len(present) <= 5:
        tally = (f"{cells.texts[i]!r} ({counted(int(cells.counts[i]), 'row')})" for i in present)
        found += f" Its values are {joined(sorted(tally))}."
    raise DataError(
        f"{found} Correct those cells, or make them missing with "
        f"pandas.to_numeric(..., errors='coerce'). {_IF_CATEGORIES}"
    )


def _refuse_measurements(cells: _Cells, present: list[int]) -> None:
    """Keep values like '12 kg' or '10:45' from becoming a factor with a level for each."""
    texts = (cells.texts[i] for i in present)
    numeric = [text for text in texts if _LEADING_DIGIT.match(text) and not _RANGE.fullmatch(text)]
    if len(numeric) > max(FEW, len(present) / 2):
        raise DataError(
            f"{cells.subject} holds {len(numeric):,} different values that start like numbers or "
            f"dates but cannot be read as such: {quoted(numeric)}. Convert the column, without "
            f"any units. {_IF_CATEGORIES}"
        )


def _as_labels(cells: _Cells) -> Column:
    groups: dict[str, list[int]] = {}
    for position, key in enumerate(cells.keys):
        groups.setdefault(key, []).append(position)
    for key in labels.missing_labels(groups):
        del groups[key]
    levels = {_level(cells, group): group for group in groups.values()}
    order = list(levels) if cells.declared is not None else sorted(levels, key=labels.alphabetical)
    kept = [i for level in order for i in levels[level]]
    codes = [code for code, level in enumerate(order) for _ in levels[level]]
    ordered = cells.declared is not None and bool(cells.declared.ordered)
    values = pd.Categorical.from_codes(cells.spread(kept, codes, -1), order, ordered=ordered)
    notes = cells.note_missing(kept) + _label_notes(cells, levels)
    return Column(values, notes, text=cells.declared is None)


def _level(cells: _Cells, group: list[int]) -> Any:
    value = cells.values[group[0]]
    if len(group) > 1:
        return _commonest(cells, group)
    return value if isinstance(value, int | float) else cells.texts[group[0]]


def _label_notes(cells: _Cells, levels: dict[Any, list[int]]) -> tuple[str, ...]:
    merged = [
        f"{quoted(sorted(str(cells.values[i]) for i in group))} as {level!r}"
        for level, group in levels.items()
        if len(group) > 1
    ]
    notes = [f"{cells.subject}: merged {joined(sorted(merged), 3)}."] if merged else []
    if cells.declared is not None and len(cells.declared.categories) > len(cells.values):
        unused = cells.declared.categories.difference(cells.values, sort=False)
        notes.append(f"{cells.subject}: dropped the unused categories {quoted(unused)}.")
    return tuple(notes)
