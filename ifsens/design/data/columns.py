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
from ifsens._wording import counted, joined, label, quoted
from ifsens.design.data import labels, levels, numerals, statfiles
from ifsens.design.data.cells import Cells, distinct, used_levels
from ifsens.design.data.missing_codes import labelled_codes
from ifsens.design.data.scales import Scale, read_scale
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
    scale: Scale | None = None  # the numbers behind declared levels
    missing_codes: tuple[float, ...] = ()  # numbers that the file itself says are no answer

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
        series = pd.Series(self.values, name=name, dtype=object if self.text else None, copy=True)
        if self.scale is not None:
            series.attrs["scale"] = self.scale
        return series

    def at(self, keep: Array) -> Column:
        """Return the kept rows, and only the levels that occur in them."""
        values = self.values if keep.all() else self.values[keep]
        return replace(self, values=used_levels(values) if self.categorical else values)


def clean_column(
    series: pd.Series, subject: str, *, as_labels: bool = False, binary: bool = False
) -> Column:
    """Read a column.

    With ``as_labels``, text may mix numbers and words, and dates stay text. ``binary`` says that
    labels are of use only if there are two, as in an outcome.
    """
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    series, notes = statfiles.without_stata_missing(series, subject)
    if statfiles.is_spss_measurement(series):
        series = series.astype(float)
    scale = None
    if isinstance(series.dtype, pd.CategoricalDtype):
        series, scale, notes = read_scale(series, subject)
    column = _read(series, subject, as_labels, binary)
    column = replace(column, notes=notes + column.notes)
    if column.categorical or (column.words and scale):
        return replace(column, scale=scale)
    if series.dtype.kind in "iuf":
        column = replace(column, missing_codes=labelled_codes(series, column.values))
    return _without_sas_zeros(column, subject)


def clean_ids(series: pd.Series, subject: str) -> Column:
    """Read identifiers, which floats would merge if they are long or look like 1.1 and 1.10."""
    if series.dtype.kind in "biufmM":
        codes, ids = pd.factorize(series, sort=True)
        return Column(pd.Categorical.from_codes(codes, pd.RangeIndex(len(ids))))
    series, blanked = statfiles.without_stata_missing(series, subject)
    values, notes = levels.id_levels(distinct(series, subject))
    return Column(values, blanked + notes)


def sorted_levels(values: pd.Categorical) -> pd.Categorical:
    """Order levels alphabetically, so that no result depends on how they were stored."""
    order = sorted(values.categories.tolist(), key=labels.alphabetical)
    return values.reorder_categories(order, ordered=False)


def as_categories(values: Array) -> pd.Categorical:
    """Make each distinct number a level."""
    codes, found = pd.factorize(values, sort=True)
    whole = np.all((np.abs(found) < 2**53) & (found == np.round(found)))
    return pd.Categorical.from_codes(codes, found.astype(np.int64) if whole else found)


def _read(series: pd.Series, subject: str, as_labels: bool, binary: bool) -> Column:
    dtype = series.dtype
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
    return _from_cells(distinct(series, subject), as_labels, binary)


def _without_sas_zeros(column: Column, subject: str) -> Column:
    zeros = statfiles.sas_zeros(column.values)
    if not len(zeros):
        return column
    values = column.values.copy()
    values[zeros] = 0
    return replace(column, values=values, notes=(*column.notes, statfiles.note_sas_zeros(subject)))


def _from_times(series: pd.Series, subject: str) -> Column:
    duration = series.dtype.kind == "m"
    if isinstance(series.dtype, pd.ArrowDtype):
        cells = pd.Series([None if cell is pd.NA else cell for cell in series], dtype=object)
        series = pd.to_timedelta(cells) if duration else pd.to_datetime(cells, utc=True)
    note = f"{subject}: counted in days." if duration else _dates_note(subject)
    return Column(numerals.days(series), (note,))


def _dates_note(subject: str) -> str:
    return f"{subject}: dates read as days since 1970-01-01."


def _from_cells(cells: Cells, as_labels: bool, binary: bool) -> Column:
    present = [i for i, key in enumerate(cells.keys) if not labels.is_missing_number(key)]
    if set(cells.keys) == {"true", "false", "none"}:  # what str() makes of a logical with gaps
        present = [i for i in present if cells.keys[i] != "none"]
    if _is_truth(cells, present, binary):
        return _as_truth(cells, present)
    others = [i for i in present if not _is_number(cells.values[i], cells.texts[i])]
    if (as_labels and _has_text(cells, present)) or _declared_labels(cells, present, others):
        return _as_labels(cells, as_labels, binary)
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
    return _as_labels(cells, as_labels, binary)


def _is_truth(cells: Cells, present: list[int], binary: bool) -> bool:
    if len(present) > 5 * FEW or not labels.are_yes_and_no([cells.keys[i] for i in present]):
        return False
    if cells.declared is None:
        return True
    # Declared levels are not merged, and a covariate keeps a third such as N/A or missing.
    third = (labels.MISSING_OR_LABEL | labels.MISSING_NUMBER).intersection(cells.keys)
    return len(present) == 2 and (binary or not third)


def _is_number(value: Any, text: str) -> bool:
    return _is_typed_number(value) or numerals.is_numeral(text)


def _is_typed_number(value: Any) -> bool:
    return not isinstance(value, str) and isinstance(
        value, numbers.Real | decimal.Decimal | np.bool_
    )


def _has_text(cells: Cells, present: list[int]) -> bool:
    return not all(_is_typed_number(cells.values[i]) for i in present)


def _declared_labels(cells: Cells, present: list[int], others: list[int]) -> bool:
    """A category dtype is believed, unless it holds many numbers that look like measurements."""
    if cells.declared is None:
        return False
    count = len(cells.values)
    if count <= FEW or len(others) > count / 2:
        return True
    if all(text.isdigit() for text in cells.texts) and count < max(100, len(cells.codes) / 2):
        return True
    # Codes such as 1.1 and 1.10 would become one number.
    numbers = pd.to_numeric(pd.Series([cells.texts[i] for i in present]), errors="coerce")
    return not others and bool(numbers.dropna().duplicated().any())


def _as_truth(cells: Cells, present: list[int]) -> Column:
    noes, yeses = ([i for i in present if labels.truth(cells.keys[i]) == k] for k in (0, 1))
    notes = cells.note_missing(present)
    if _has_text(cells, present):
        zeros, ones = (quoted(sorted({cells.texts[i] for i in side})) for side in (noes, yeses))
        notes += (f"{cells.subject}: {ones} read as 1 and {zeros} as 0.",)
    values = cells.spread(noes + yeses, [0] * len(noes) + [1] * len(yeses), np.nan)
    return Column(values, notes, words=(cells.commonest(noes), cells.commonest(yeses)))


def _as_numbers(cells: Cells, present: list[int]) -> Column:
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
    if cells.declared is not None:
        notes += (f"{cells.subject}: its {len(present):,} categories read as numbers.",)
    values = [*(float(cells.values[i]) for i in typed), *read]
    return Column(cells.spread(typed + written, values, np.nan), notes, unit=unit)


def _as_dates(cells: Cells, present: list[int], days: Array) -> Column:
    notes = (*cells.note_missing(present), _dates_note(cells.subject))
    return Column(cells.spread(present, days, np.nan), notes)


def _refuse_damaged_numbers(cells: Cells, present: list[int], others: list[int]) -> None:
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
    if cells.labelled:
        raise DataError(
            f"{found} These are the labels of some of its codes. Read the codes with "
            "pandas.read_spss(..., convert_categoricals=False)."
        )
    raise DataError(
        f"{found} Correct those cells, or make them missing with "
        f"pandas.to_numeric(..., errors='coerce'). {_IF_CATEGORIES}"
    )


def _refuse_measurements(cells: Cells, present: list[int]) -> None:
    """Keep values like '12 kg' or '10:45' from becoming a factor with a level for each."""
    texts = (cells.texts[i] for i in present)
    numeric = [text for text in texts if _LEADING_DIGIT.match(text) and not _RANGE.fullmatch(text)]
    if len(numeric) > max(FEW, len(present) / 2):
        raise DataError(
            f"{cells.subject} holds {len(numeric):,} different values that start like numbers or "
            f"dates but cannot be read as such: {quoted(numeric)}. Convert the column, without "
            f"any units. {_IF_CATEGORIES}"
        )


def _as_labels(cells: Cells, factor: bool, binary: bool) -> Column:
    if cells.declared is not None:
        return Column(*levels.declared_levels(cells, binary=binary))
    return Column(*levels.text_levels(cells, factor=factor, binary=binary), text=True)
