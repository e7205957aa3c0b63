"""A 0/1 outcome whose gaps were filled with fractions, which makes it look continuous."""

from collections.abc import Sequence

import numpy as np

from ifsens.design.model import Design
from ifsens.errors import DataError

_FEWEST = 5  # rows with each of the two values
_REMEDY = (
    "It would be analysed as continuous, which changes what gamma and the E-value mean. Impute it "
    "as a category, or leave its values missing and pass missing='keep'."
)


def refuse_imputed_fractions(copies: Sequence[Design]) -> None:
    """Refuse an outcome or treatment that has two values wherever the copies agree."""
    first = copies[0]
    for role, by_copy in (
        (first.outcome, np.array([each.y for each in copies])),
        (first.treatment, np.array([each.t for each in copies])),
    ):
        values, counts = np.unique(by_copy[0, np.ptp(by_copy, axis=0) == 0], return_counts=True)
        is_whole = (by_copy == by_copy.round()).all()
        if len(values) == 2 and counts.min() >= _FEWEST and not role.binary and not is_whole:
            raise DataError(
                f"{role.name} is {values[0]:g} or {values[1]:g} wherever it was observed, but was "
                f"imputed with fractions. {_REMEDY}"
            )


def filled_with_fractions(design: Design) -> list[str]:
    """Warn of a 0/1 outcome but for some fractions that equal its mean or go outside [0, 1]."""
    if design.outcome.binary or design.event is not None:
        return []
    y = design.y
    others = y[(y != 0) & (y != 1)]
    if not len(others) or 2 * len(others) > len(y) or (others == others.round()).any():
        return []
    is_mean = np.allclose(others, y.mean(), atol=0.02)
    is_spilled = others.min() < 0 or 1 < others.max() < 3
    if min((y == 0).sum(), (y == 1).sum()) < _FEWEST or not (is_mean or is_spilled):
        return []
    return [
        f"{design.outcome.name} is 0 or 1 in all but {len(others):,} rows, whose fractions look "
        f"imputed. {_REMEDY}"
    ]
