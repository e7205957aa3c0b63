"""The numbers that declared levels stand for, as ``as.numeric`` gives them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, quoted
from ifsens.design.data import labels, statfiles
from ifsens.errors import DataWarning, warn

# Words of rating scales, which the alphabet is unlikely to have put in order.
_RATING = re.compile(
    r"\b(very|strongly|somewhat|slightly|extremely|poor|bad|fair|good|excellent|low|medium|high"
    r"|never|rarely|sometimes|often|always|(dis)?agree|(dis|un)?satisfied|worse|better)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class LevelCodes:
    """The code of each declared level, whether it occurs or not: SPSS's, or else 1, 2, 3, ..."""

    subject: str
    codes: dict[Any, float]
    alphabetical: bool  # whether nothing but the alphabet seems to have ordered the levels

    def __deepcopy__(self, memo: Any) -> LevelCodes:
        return self  # pandas copies a Series' attrs at every step

    def numbers(self, values: pd.Categorical) -> Array | None:
        """Return each row's code, or None if the levels have been changed since they were read."""
        declared = list(self.codes)
        levels = values.categories.tolist()
        place = {labels.tidy(level): position for position, level in enumerate(declared)}
        place |= {labels.spelling(level): position for position, level in enumerate(declared)}
        positions = [place.get(labels.spelling(level), -1) for level in levels]
        if -1 in positions or positions != sorted(positions):
            return None
        codes = np.array([self.codes[declared[position]] for position in positions])
        if np.isnan(codes).any():
            raise ValueError(
                f"the SPSS file has no single code for {quoted(values.categories[np.isnan(codes)])}"
                ". Read its codes with pandas.read_spss(..., convert_categoricals=False)."
            )
        self._warn_of_doubts(levels, codes)
        return np.append(codes, np.nan)[values.codes]

    def _warn_of_doubts(self, levels: list[Any], codes: Array) -> None:
        if self.alphabetical and sum(bool(_RATING.search(str(level))) for level in levels) > 1:
            warn(
                f"{self.subject} is numbered in the order of the alphabet: {quoted(levels, 7)}. If "
                "it is a rating scale, give the order with ordered(x, levels = c(...)), or read "
                "the file's numeric codes with convert_categoricals=False.",
                DataWarning,
            )
        for level, code in zip(levels, codes, strict=True):
            if labels.is_nonresponse(level):
                warn(
                    f"{self.subject}: the level {level!r} is being used as the number "
                    f"{label(code)}. If it means missing, replace it with NaN.",
                    DataWarning,
                )


def read_scale(series: pd.Series, subject: str) -> tuple[pd.Series, LevelCodes, tuple[str, ...]]:
    """Return categories in their true order, their scale, and a note if they were reordered."""
    levels = series.cat.categories.tolist()
    codes = statfiles.spss_codes(series)
    if codes is None:
        words = [level for level in levels if isinstance(level, str)]
        alphabetical = not series.cat.ordered and words == sorted(words)
        positions = {level: float(position) for position, level in enumerate(levels, 1)}
        return series, LevelCodes(subject, positions, alphabetical), ()
    order = [levels[i] for i in np.argsort(list(codes.values()), kind="stable")]
    complete = not np.isnan(list(codes.values())).any()
    notes = () if order == levels else (f"{subject}: levels put in the order of SPSS's codes.",)
    scale = LevelCodes(subject, {level: codes[level] for level in order}, alphabetical=False)
    reordered = series.cat.reorder_categories(order, ordered=complete)
    reordered.attrs = series.attrs
    return reordered, scale, notes


def declared_codes(variable: Any) -> Array | None:
    """Return the codes of a column of the data that declares its levels, and otherwise None."""
    scale = getattr(variable, "attrs", {}).get("scale")
    if isinstance(scale, LevelCodes) and isinstance(variable.dtype, pd.CategoricalDtype):
        return scale.numbers(variable.array)
    return None
