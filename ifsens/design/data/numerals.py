"""Numbers and dates that arrive as text. The whole column decides how each value is read."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import quoted
from ifsens.errors import DataError

_UNIT = re.compile(r" ?([%$€£¥₹]) ?")
_DATE = re.compile(
    r"\d{1,4}([-/. ]?[a-z]{3,9}[-/. ]?|[-/.]\d\d?[-/.])\d{2,4}|\d{4}-\d\d-\d\d.*", re.I
)
CENTURY = (
    "A two-digit year below 69 is read as 20xx: subtract pandas.DateOffset(years=100) from the "
    "dates that belong to the 1900s."
)
_DATE_FORMATS = [
    *("ISO8601", "%Y/%m/%d"),  # year first
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y"),  # the month by name
    *("%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y"),  # day first
    *("%m/%d/%Y", "%m-%d-%Y"),  # month first
]


def _numeral(decimal: str, group: str) -> re.Pattern[str]:
    # The second alternative is the Indian grouping, 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)")


_POINT = _numeral(".", ",")
_COMMA = _numeral(",", ".")
# The minus sign of typesetting, and the full-width digits and marks of East Asian keyboards.
_TO_ASCII = str.maketrans("\u2212０１２３４５６７８９．，＋－", "-0123456789.,+-")
_FROM_POINT = str.maketrans("", "", ", '’")
_FROM_COMMA = str.maketrans(",", ".", ". '’")


def is_numeral(text: str) -> bool:
    bare = _bare(text)
    return bool(_POINT.fullmatch(bare) or _COMMA.fullmatch(bare))


def read_numerals(texts: Sequence[str], subject: str) -> tuple[Array, str]:
    """Return the one reading of some numerals, and the unit that they all carry."""
    unit = _shared_unit(texts, subject)
    bare = [_bare(text) for text in texts]
    readings = [
        np.array([float(text.translate(table)) for text in bare])
        for pattern, table in ((_POINT, _FROM_POINT), (_COMMA, _FROM_COMMA))
        if all(map(pattern.fullmatch, bare))
    ]
    if not readings:
        comma = next(text for text in texts if not _POINT.fullmatch(_bare(text)))
        point = next(text for text in texts if not _COMMA.fullmatch(_bare(text)))
        raise DataError(
            f"{subject} mixes decimal commas, as in {comma!r}, with decimal points, as in "
            f"{point!r}. Write all of its numbers one way."
        )
    differ = np.flatnonzero(readings[0] != readings[-1])
    if differ.size:
        first = differ[0]
        raise DataError(
            f"{subject} holds numbers as text with two readings: {texts[first]!r} may be "
            f"{readings[0][first]:.12g} or {readings[1][first]:.12g}. Say which with thousands= or "
            "decimal= in pandas.read_csv (and any mark for missing with na_values=), or convert "
            "the column to numbers."
        )
    return readings[0], unit


def whole_if_possible(values: Array) -> Array:
    """Levels read better as integers, and Python's functions need them for counts or positions."""
    is_whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if is_whole else values


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def read_dates(texts: Sequence[str], subject: str) -> Array:
    """Return the one reading of some dates, in days."""
    parsed = (pd.to_datetime(texts, format=f, errors="coerce", utc=True) for f in _DATE_FORMATS)
    readings = [days(pd.Series(dates)) for dates in parsed if not dates.isna().any()]
    if not readings or any((other != readings[0]).any() for other in readings):
        fault = "could be day first or month first" if readings else "fit no single format"
        century = "" if re.search(r"\d{4}", texts[0]) else f" {CENTURY}"
        raise DataError(
            f"{subject} holds dates as text that {fault}: {quoted(texts, 3)}. Convert it with "
            "pandas.to_datetime(..., format=...), or if these are codes, with .astype('category')."
            + century
        )
    return readings[0]


def days(times: pd.Series) -> Array:
    """Return dates as days since 1970, and durations as days."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    if values.dtype.kind == "M":
        values = values - np.datetime64("1970-01-01")
    return values / np.timedelta64(1, "D")


def _bare(text: str) -> str:
    """Remove the unit, and write the sign as Python does."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    text = _UNIT.sub("", text, count=1).lower()
    # Accountants write a negative number in brackets.
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _shared_unit(texts: Sequence[str], subject: str) -> str:
    examples = {}  # by unit
    for text in texts:
        if text.strip("0.,"):  # zero is the same in every unit, and is often written without one
            found = _UNIT.search(text)
            examples[found[1] if found else ""] = text
    if len(examples) > 1:
        raise DataError(
            f"{subject} mixes units: {quoted(examples.values())}. Write all of its numbers in "
            "one unit."
        )
    return next(iter(examples), "")
