"""A covariate that predicts the arm perfectly, such as a dose that is 0 in every control."""

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, number
from ifsens.design.data.checks import AFTER_DOT
from ifsens.design.model import Design

_STRAY = 0.01  # rows that may be out of place, as a share of the smaller side
_MOST_UNMATCHED = 0.05  # share of the rows to be compared whose value an arm never has
_MOST_CHANCE = 1e-6  # that an arm would miss all such values

_IF_IT_FOLLOWS = (
    f"If it is a part or a result of the treatment, such as a dose, leave it out {AFTER_DOT}."
)


def separating_covariate(design: Design, rows: Array | slice = slice(None)) -> str | None:
    """What to say of the first covariate in which an arm has nothing in common with the others."""
    for name, column in design.covariates.iloc[rows].items():
        for arm in range(design.n_arms):
            if fault := _separation(column, design.t[rows] == arm, design.arm_names[arm]):
                return (
                    f"The covariate {name!r} {fault}, so it predicts {design.treatment.name} "
                    f"almost perfectly and the arms have no comparable rows. {_IF_IT_FOLLOWS} If "
                    "the treatment was assigned by it, the effect can only be extrapolated."
                )
    return None


def covariate_constant_in(design: Design, rows: Array, arm: int, compared: Array) -> str | None:
    """What to say of the first covariate that has one value in an arm, and others in many rows.

    Only the masked ``rows`` count. ``compared`` weights the rows that need a match in that arm.
    """
    inside, compared = design.t[rows] == arm, compared[rows]
    for name, column in design.covariates.iloc[rows].items():
        value = column[inside].iloc[0]
        differs = (column != value).to_numpy()
        if differs[inside].any():
            continue
        share = np.average(differs, weights=compared)
        if share > _MOST_UNMATCHED and (1 - differs.mean()) ** inside.sum() < _MOST_CHANCE:
            return (
                f"the covariate {name!r} is {label(value)} in the whole {design.arm_names[arm]} "
                f"arm, so {share:.0%} of the rows have no comparable row in that arm. "
                f"{_IF_IT_FOLLOWS} Otherwise use subset= to keep only the rows where it is "
                f"{label(value)}."
            )
    return None


def _separation(column: pd.Series, inside: Array, arm: str) -> str | None:
    """How the column tells the rows ``inside`` from the others, if it does."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        is_own_level = np.bincount(codes, inside) > np.bincount(codes, ~inside)
        is_apart = _marks(is_own_level[codes], inside)
        return f"has levels in the {arm} arm that no other arm has" if is_apart else None
    values = column.to_numpy()
    own = values[inside]
    middle = np.median(own)
    if _marks(values == middle, inside):
        return f"is {label(middle)} throughout the {arm} arm and nowhere else"
    least = np.partition(values, -len(own))[-len(own)]
    if _marks(values >= least, inside):
        return f"is at least {number(least)} in the {arm} arm and below that elsewhere"
    return None


def _marks(flags: Array, inside: Array) -> bool:
    """Whether the flags are those of the rows ``inside``, but for a few strays."""
    return bool((flags != inside).sum() <= _STRAY * min(inside.sum(), (~inside).sum()))
