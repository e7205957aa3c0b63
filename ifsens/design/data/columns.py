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

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, label, quoted
from ifsens.design.data import labels, levels, numerals, statfiles
from ifsens.design.data.levels import DistinctValues, distinct_values, used_levels
from ifsens.design.data.missing_codes import labelled_codes
from ifsens.design.data.scales import LevelCodes, read_scale
from ifsens.errors import DataError, DataWarning, warn

FEW = 20  # distinct values; a column with no more than this is plausible as a set of categories
_MOST_YES_NO_SPELLINGS = 100  # a column with more distinct values is not searched for yes and no
_MOST_INTEGER_CODES = 100  # fewer declared whole numbers than this are codes in any sample
_MOST_TALLIED = 5  # distinct values that a message counts one by one
_EXAMPLES_SEARCHED = 100  # texts among which a note finds its example
_IF_CATEGORIES = (
    "If the values are categories, write factor(...) around the name in the formula, or convert "
    "the column with .astype('category')."
)
# How the notes of a column end when it held dates or durations.
DATES_NOTE = "dates read as days since 1970-01-01."
DURATIONS_NOTE = "counted in days."
_LEADING_DIGIT = re.compile(r"\W{0,3}\d")
# Bands such as <18, 65+, 18-24 and "3 or more".
_RANGE = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?\+|\d+ ?[-–] ?\d+|\d+ or \w+")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats with NaN for missing, or a Categorical. Floats may alias the caller's data."""

    values: Any
    notes: tuple[str, ...] = ()
    words: tuple[str, str] | None = None  # how no and yes were spelt, if that is what it held
    text: bool = False  # whether the categories arrived as plain text
    unit: str = ""  # a percent or currency sign that was stripped
    scale: LevelCodes | None = None  # the numbers behind declared levels
    missing_codes: tuple[float, ...] = ()  # numbers that the file itself says are no answer

    @property
    def categorical(self) -> bool:
        return isinstance(self.values, pd.Categorical)

    @property
    def missing(self) -> Array:
        return self.values.codes < 0 if self.categorical else np.isnan(self.values)

    def as_factor(self) -> pd.Categorical:
        """Return its categories, or else make each distinct number a level."""
        return self.values if self.categorical else as_categories(self.values)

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
    values, notes = levels.id_levels(distinct_values(series, subject))
    return Column(values, blanked + notes)


def sorted_levels(values: pd.Categorical) -> pd.Categorical:
    """Order levels alphabetically, so that no result depends on how they were stored."""
    order = sorted(values.categories.tolist(), key=labels.alphabetical)
    return values.reorder_categories(order, ordered=False)


def as_categories(values: Array) -> pd.Categorical:
    """Make each distinct number a level."""
    codes, found = pd.factorize(values, sort=True)
    return pd.Categorical.from_codes(codes, numerals.whole_if_possible(found))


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
    return _from_distinct(distinct_values(series, subject), as_labels, binary)


def _without_sas_zeros(column: Column, subject: str) -> Column:
    zeros = statfiles.sas_zeros(column.values)
    if not len(zeros):
        return column
    values = column.values.copy()
    values[zeros] = 0
    note = f"{subject}: {statfiles.SAS_ZERO_NOTE}"
    return replace(column, values=values, notes=(*column.notes, note))


def _from_times(series: pd.Series, subject: str) -> Column:
    duration = series.dtype.kind == "m"
    if isinstance(series.dtype, pd.ArrowDtype):
        times = pd.Series([None if time is pd.NA else time for time in series], dtype=object)
        series = pd.to_timedelta(times) if duration else pd.to_datetime(times, utc=True)
    note = f"{subject}: {DURATIONS_NOTE if duration else DATES_NOTE}"
    days = numerals.days(series)
    if not duration:
        _warn_of_century(days, subject)
    return Column(days, (note,))


def _warn_of_century(days: Array, subject: str) -> None:
    """Dates far in the future, where all lie in the hundred years that "%y" can give."""
    years = 1970 + days[~np.isnan(days)] / 365.25
    latest = years.max(initial=0)
    if datetime.date.today().year + 5 < latest < 2069.1 and years.min() > 1968.9:
        warn(f"{subject} has dates as late as {int(latest)}. {numerals.CENTURY}", DataWarning)


def _from_distinct(distinct: DistinctValues, as_labels: bool, binary: bool) -> Column:
    """Read text or mixed objects as the first that fits: yes/no, numbers, dates or labels."""
    present = [i for i, key in enumerate(distinct.keys) if not labels.is_missing_number(key)]
    if set(distinct.keys) == {"true", "false", "none"}:  # what str() makes of a logical with gaps
        present = [i for i in present if distinct.keys[i] != "none"]
    if _is_yes_no(distinct, present, binary):
        return _as_yes_no(distinct, present)
    written = [i for i in present if not _is_typed_number(distinct.values[i])]
    non_numbers = [i for i in written if not numerals.is_numeral(distinct.texts[i])]
    if (as_labels and written) or _declared_labels(distinct, present, non_numbers):
        return _as_labels(distinct, as_labels, binary)
    if not non_numbers:
        return _as_numbers(distinct, present)
    if all(isinstance(distinct.values[i], datetime.date | np.datetime64) for i in present):
        dates = pd.Series(pd.to_datetime([distinct.values[i] for i in present], utc=True))
        return _as_dates(distinct, present, numerals.days(dates))
    if all(numerals.is_date(distinct.texts[i]) for i in present):
        texts = [distinct.texts[i] for i in present]
        return _as_dates(distinct, present, numerals.read_dates(texts, distinct.subject))
    _refuse_damaged_numbers(distinct, present, non_numbers)
    _refuse_measurements(distinct, present)
    return _as_labels(distinct, as_labels, binary)


def _is_yes_no(distinct: DistinctValues, present: list[int], binary: bool) -> bool:
    if len(present) > _MOST_YES_NO_SPELLINGS:
        return False
    if not labels.are_yes_and_no([distinct.keys[i] for i in present]):
        return False
    if distinct.declared is None:
        return True
    # Declared levels are not merged, and a covariate keeps a third such as N/A or missing.
    third = (labels.MISSING_OR_LABEL | labels.MISSING_NUMBER).intersection(distinct.keys)
    return len(present) == 2 and (binary or not third)


def _is_typed_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal | np.bool_)


def _declared_labels(distinct: DistinctValues, present: list[int], non_numbers: list[int]) -> bool:
    """A category dtype is believed, unless it holds many numbers that look like measurements."""
    if distinct.declared is None:
        return False
    count = len(distinct.values)
    if count <= FEW or len(non_numbers) > count / 2:
        return True
    whole_numbers = all(text.isdigit() for text in distinct.texts)
    if whole_numbers and count < max(_MOST_INTEGER_CODES, len(distinct.codes) / 2):
        return True
    # Codes such as 1.1 and 1.10 would become one number.
    numbers = pd.to_numeric(pd.Series([distinct.texts[i] for i in present]), errors="coerce")
    return not non_numbers and bool(numbers.dropna().duplicated().any())


def _as_yes_no(distinct: DistinctValues, present: list[int]) -> Column:
    noes = [i for i in present if labels.truth(distinct.keys[i]) == 0]
    yeses = [i for i in present if labels.truth(distinct.keys[i]) == 1]
    notes = distinct.note_missing(present)
    if not all(_is_typed_number(distinct.values[i]) for i in present):
        zeros = quoted(sorted({distinct.texts[i] for i in noes}))
        ones = quoted(sorted({distinct.texts[i] for i in yeses}))
        notes += (f"{distinct.subject}: {ones} read as 1 and {zeros} as 0.",)
    values = distinct.spread(noes + yeses, [0] * len(noes) + [1] * len(yeses), np.nan)
    return Column(values, notes, words=(distinct.commonest(noes), distinct.commonest(yeses)))


def _as_numbers(distinct: DistinctValues, present: list[int]) -> Column:
    typed = [i for i in present if _is_typed_number(distinct.values[i])]
    written = [i for i in present if not _is_typed_number(distinct.values[i])]
    texts = [distinct.texts[i] for i in written]
    read, unit = numerals.read_numerals(texts, distinct.subject)
    if unit == "%" and any(distinct.values[i] for i in typed):
        raise DataError(
            f"{distinct.subject} mixes percentages such as {texts[0]!r} with plain numbers. Write "
            "all of its numbers in one unit."
        )
    notes = distinct.note_missing(present)
    if written:
        # An example with more in it than digits shows best how the text was understood.
        example = max(texts[:_EXAMPLES_SEARCHED], key=lambda text: (not text.isdigit(), text))
        number = label(read[texts.index(example)])
        notes += (f"{distinct.subject}: text read as numbers, {example!r} as {number}.",)
    if distinct.declared is not None:
        notes += (f"{distinct.subject}: its {len(present):,} categories read as numbers.",)
    values = [*(float(distinct.values[i]) for i in typed), *read]
    return Column(distinct.spread(typed + written, values, np.nan), notes, unit=unit)


def _as_dates(distinct: DistinctValues, present: list[int], days: Array) -> Column:
    _warn_of_century(days, distinct.subject)
    notes = (*distinct.note_missing(present), f"{distinct.subject}: {DATES_NOTE}")
    return Column(distinct.spread(present, days, np.nan), notes)


def _refuse_damaged_numbers(
    distinct: DistinctValues, present: list[int], non_numbers: list[int]
) -> None:
    """Keep a column of numbers with a few words in it from becoming a factor."""
    if len(present) <= FEW and all(_RANGE.fullmatch(distinct.texts[i]) for i in non_numbers):
        return
    n_words = int(distinct.counts[non_numbers].sum())  # in rows
    mostly_words = n_words > distinct.counts[present].sum() / 2
    few_numbers = len(present) - len(non_numbers) <= max(len(non_numbers), 2)
    if mostly_words and few_numbers:
        return
    words = quoted(distinct.texts[i] for i in non_numbers)
    found = f"{distinct.subject} holds numbers, but {words} in {counted(n_words, 'row')}."
    if any(repr(distinct.texts[i]) in distinct.subject for i in non_numbers):
        raise DataError(f"{found} That is its name, so a header row was read as data: remove it.")
    if len(present) <= _MOST_TALLIED:
        tally = (
            f"{distinct.texts[i]!r} ({counted(int(distinct.counts[i]), 'row')})" for i in present
        )
        found += f" Its values are {joined(sorted(tally))}."
    if distinct.labelled:
        raise DataError(
            f"{found} These are SPSS value labels for some of its numbers. Read the numbers with "
            "pandas.read_spss(..., convert_categoricals=False)."
        )
    raise DataError(
        f"{found} Correct those cells, or make them missing with "
        f"pandas.to_numeric(..., errors='coerce'). {_IF_CATEGORIES}"
    )


def _refuse_measurements(distinct: DistinctValues, present: list[int]) -> None:
    """Keep values like '12 kg' or '10:45' from becoming a factor with a level for each."""
    texts = (distinct.texts[i] for i in present)
    numeric = [text for text in texts if _LEADING_DIGIT.match(text) and not _RANGE.fullmatch(text)]
    if len(numeric) > max(FEW, len(present) / 2):
        raise DataError(
            f"{distinct.subject} holds {len(numeric):,} different values that start like numbers "
            f"or dates but cannot be read as such: {quoted(numeric)}. Convert the column, without "
            f"any units. {_IF_CATEGORIES}"
        )


def _as_labels(distinct: DistinctValues, factor: bool, binary: bool) -> Column:
    if distinct.declared is not None:
        return Column(*levels.declared_levels(distinct, binary=binary))
    return Column(*levels.text_levels(distinct, factor=factor, binary=binary), text=True)
