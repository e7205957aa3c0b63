"""Tables, counts and warnings that are found in each imputed copy, made into one."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from ifsens.errors import IfsensWarning, gist

Text = TypeVar("Text", str, IfsensWarning)
_COUNT = re.compile(r"(?<![\w.])(\d+(?:,\d{3})*)(?![\w.])")


def pooled_table(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each cell's mean, or its extreme in a column that begins with "min_" or "max_"."""
    if len(tables) == 1:
        return tables[0]
    columns = {}
    for name in tables[0]:
        cells = np.array([table[name] for table in tables])
        prefix = "" if " " in name else name[:4]  # "min_dose mean" is named after a user's arm
        pooled = {"min_": np.min, "max_": np.max}.get(prefix, np.mean)(cells, axis=0)
        columns[name] = pooled.round().astype(int) if cells.dtype.kind == "i" else pooled
    return pd.DataFrame(columns, tables[0].index)


def pooled_counts(texts: Sequence[str]) -> str:
    """One text for several that differ in their counts, each of which becomes its mean."""
    usual = sorted(texts)[len(texts) // 2]
    alike = [_COUNT.split(text) for text in texts if gist(text) == gist(usual)]
    pieces = []
    for each in zip(*alike, strict=False):
        is_count = len(set(each)) > 1 and all(map(_COUNT.fullmatch, each))
        counts = [int(piece.replace(",", "")) for piece in each if is_count]
        pieces.append(f"{np.mean(counts):,.0f}" if counts else min(each))
    return "".join(pieces)


def pooled_warnings(by_copy: Iterable[Iterable[Text]], least_share: float = 0.5) -> list[Text]:
    """Of each warning that enough of the copies earn, one copy's wording, whatever their order."""
    found = [list(texts) for texts in by_copy]
    if len(found) == 1:
        return found[0]
    alike: dict[str, list[Text]] = {}
    for texts in found:
        for key, text in {gist(str(text)): text for text in texts}.items():
            alike.setdefault(key, []).append(text)
    usual = (each for _, each in sorted(alike.items()) if len(each) >= least_share * len(found))
    return [sorted(each, key=str)[len(each) // 2] for each in usual]
