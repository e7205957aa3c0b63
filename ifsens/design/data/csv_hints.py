"""Signs that a file was read with the wrong separator, header row or encoding."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ifsens.common.wording import quoted
from ifsens.errors import DataWarning, warn

_MISREAD_BYTE_ORDER_MARKS = ("ï»¿", "ÿþ", "þÿ")  # of UTF-8 and UTF-16, decoded as Latin-1
# Each separator, and how it is written in a call.
_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","', " ": r'r"\s+"'}


def misreading(name: str, names: Sequence[str], top: Sequence[str]) -> str:
    """Explain why ``name`` is not among ``names``, given the cells of the first rows."""
    return _encoding(name, names) or wrong_separator(names, name) or _header(name, names, top)


def warn_if_shifted(data: pd.DataFrame) -> None:
    """Warn when every name may sit over the values of the next column.

    If each line but the header ends in a separator, pandas makes the first column the index and
    leaves the last one empty.
    """
    index = data.index
    if not data.shape[1] or index.name is not None or index.nlevels > 1:
        return
    row_numbers = index.dtype.kind in "iu" and (index.is_unique or np.median(np.diff(index)) == 1)
    if not row_numbers and data.iloc[:, -1].isna().all():
        warn(
            f"The last column, {data.columns[-1]!r}, is empty and the index looks like data. If "
            "the lines of the file end in a separator, every column now has the name of its left "
            "neighbour: read it with pandas.read_csv(..., index_col=False).",
            DataWarning,
        )


def _encoding(name: str, names: Sequence[str]) -> str:
    garbled = name.encode("utf-8", "replace").decode("cp1252", "replace")
    for header in names:
        is_garbled_name = header == garbled and garbled != name
        if header.startswith(_MISREAD_BYTE_ORDER_MARKS) or "\0" in header or is_garbled_name:
            return (
                f" The header {quoted([header])} suggests that the file was read with the wrong "
                'encoding: try encoding="utf-8-sig" or encoding="utf-16".'
            )
    return ""


def wrong_separator(names: Sequence[str], name: str | None = None) -> str:
    """Return a sentence if one header is really several, among them ``name`` if given."""
    for header in names:
        if re.fullmatch(r"sep=.?", header):
            return (
                f" The header is the line {header!r}, which only names the separator: read the "
                "file with skiprows=1 and that sep=."
            )
        for separator, spelling in _SEPARATORS.items():
            parts = [part.strip(" \"'") for part in header.split(separator)]
            if separator == " ":  # spaces are also found in honest names
                likely = len(names) == 1 and name in parts and len(parts) > 2
            else:
                fewest_parts = 2 if len(names) == 1 else 3
                likely = len(parts) >= fewest_parts and (name is None or name in parts)
            if likely:
                return (
                    f" One column is named {quoted([header])}, so the file was probably read with "
                    f"the wrong separator: try pandas.read_csv(..., sep={spelling})."
                )
    return ""


def _header(name: str, names: Sequence[str], top: Sequence[str]) -> str:
    in_rows = any(name in re.split(r"\s*[;,|\t]\s*", cell.strip()) for cell in top)
    unnamed = sum(header.startswith("Unnamed: ") or not header for header in names)
    if in_rows or unnamed > max(1, len(names) / 2):
        return (
            " The names seem to be further down, so the file was probably read with the wrong "
            "header row: set header= or skiprows= in pandas.read_csv."
        )
    numeric = sum(bool(re.fullmatch(r"-?\d[\d.]*", header)) for header in names)
    if numeric > len(names) / 2:
        return (
            f" The columns are named {quoted(names)}, so the file has no header row or was read "
            "with the wrong one: set header= or names= in pandas.read_csv."
        )
    return ""
