"""A column as its distinct values, so that text is examined once however often it occurs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import quoted
from ifsens.design.data import labels, statfiles
from ifsens.errors import DataError


@dataclass(frozen=True, eq=False)
class Cells:
    """The lists have an entry for each distinct value."""

    subject: str
    codes: Array  # for each row, the position of its value; -1 for missing
    values: list[Any]
    texts: list[str]  # without stray spaces
    keys: list[str]  # and without case
    counts: Array
    declared: pd.CategoricalDtype | None
    labelled: bool  # whether an SPSS file gave labels to its codes

    def spread(self, positions: list[int], values: Any, fill: Any) -> Array:
        """Give each row the value of its distinct cell; cells not listed get ``fill``."""
        lookup = np.full(len(self.values) + 1, fill)
        lookup[positions] = values
        return lookup[self.codes]

    def commonest(self, positions: list[int]) -> str:
        """Choose among spellings by frequency and then by alphabet, never by row order."""
        return self.texts[min(positions, key=lambda i: (-self.counts[i], self.texts[i]))]

    def note_missing(self, kept: list[int]) -> tuple[str, ...]:
        marks = {self.texts[i] for i in set(range(len(self.texts))) - set(kept)} - {""}
        return (f"{self.subject}: {quoted(sorted(marks))} read as missing.",) if marks else ()


def distinct(series: pd.Series, subject: str) -> Cells:
    declared = series.dtype if isinstance(series.dtype, pd.CategoricalDtype) else None
    if declared is not None:
        found = used_levels(series.array)
        codes, values = found.codes.astype(np.intp), found.categories.tolist()
    else:
        codes, values = _factorize(series, subject)
    if odd := [value for value in values if isinstance(value, complex | list | dict)]:
        raise _unusable(subject, odd)
    floats = np.array([value if isinstance(value, float) else np.nan for value in values])
    for position in statfiles.sas_zeros(floats):
        values[position] = 0.0
    texts = [labels.tidy(value) for value in values]
    keys = [labels.folded(text) for text in texts]
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    labelled = bool(statfiles.spss_labels(series))
    return Cells(subject, codes, values, texts, keys, counts, declared, labelled)


def used_levels(values: pd.Categorical) -> pd.Categorical:
    used = np.bincount(values.codes + np.intp(1), minlength=len(values.categories) + 1)[1:] > 0
    return values if used.all() else values.set_categories(values.categories[used])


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
