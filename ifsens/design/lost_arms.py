"""Finding the column that is missing for a whole arm, before dropping its rows hides the cause."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import counted, quoted
from ifsens.design.data.columns import Column, as_categories
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.variables import evaluate
from ifsens.design.limits import MIN_ARM
from ifsens.errors import DataError, DataWarning, InputError, warn

_MOST_ARMS = 10  # a treatment with more values is a dose


def check_arms_survive(treatment: Expression, columns: Mapping[str, Column]) -> None:
    """Refuse a column that leaves one of two arms too few rows; warn if there are more arms."""
    gaps = {name: column.missing for name, column in columns.items()}
    known = ~np.logical_or.reduce([gaps[name] for name in treatment.sources])
    gaps = {name: absent[known] for name, absent in gaps.items() if absent[known].any()}
    arms = _arms(treatment, columns, known) if gaps else None
    if arms is None:
        return
    sizes = np.bincount(arms.codes)
    for name, absent in gaps.items():
        left = np.bincount(arms.codes[~absent], minlength=len(sizes))
        lost = np.flatnonzero((left < MIN_ARM) & (sizes >= MIN_ARM))
        if not len(lost) or left.max() < MIN_ARM:  # a column that is missing everywhere
            continue
        size, kept = int(sizes[lost[0]]), int(left[lost[0]])
        share = f"{size - kept:,} of the" if kept else "all"
        message = (
            f"{name!r} is missing in {share} {counted(size, 'row')} where the treatment "
            f"{treatment.name!r} is {quoted([arms.categories[lost[0]]])}, so dropping incomplete "
            "rows loses that arm. Fill it in, or leave it out (after '.', with '- name'): what "
            "is recorded in one arm only, such as a dose or a start date, cannot be adjusted for."
        )
        if len(sizes) == 2:
            raise DataError(message)
        warn(message, DataWarning)


def _arms(
    treatment: Expression, columns: Mapping[str, Column], known: Array
) -> pd.Categorical | None:
    """Return the arm of each row whose treatment is known, or None if there are no arms."""
    sources = {name: columns[name].at(known) for name in treatment.sources}
    try:
        column = evaluate(treatment, sources, known)
    except InputError:  # perhaps only in rows that are about to be dropped
        return None
    if column.values.ndim != 1:
        return None
    arms = column.values if column.categorical else as_categories(column.values)
    if column.words and len(arms.categories) == 2:
        arms = arms.rename_categories(column.words)
    return arms if 2 <= len(arms.categories) <= _MOST_ARMS else None
