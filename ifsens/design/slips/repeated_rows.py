"""Rows that are copies of one observation, as matching with replacement or a merge leaves them.

Rows also repeat honestly, where every column is coarse or sits at a point mass such as earnings of
zero. Honest rows that tie in some columns often differ in the others, and copies never do.
"""

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import quoted
from ifsens.design.data.frame import row_codes
from ifsens.design.model import Design

_LEAST_INFLATION = 1.15  # of the variance; below it, a 95% interval still covers 93%
_LEAST_AGREEMENT = 0.25  # share of tied pairs that are alike in everything
_LEAST_ODDS_RATIO = 50  # of that agreement, against chance
_MOST_CHANCE = 1e-6  # that so many sets of tied rows would agree


def repeated_rows(design: Design) -> list[str]:
    """A warning if rows repeat beyond chance, unless each set of copies lies within a cluster."""
    covariates = [column for _, column in design.covariates.items()]
    if any(pd.Series(column).is_unique for column in (design.y, *covariates)):
        return []
    markers = [each for each in (design.event, design.competing, design.seen) if each is not None]
    outcome = row_codes([design.y, *markers])
    predictors = row_codes([design.t, *covariates])
    whole = row_codes([outcome, predictors])

    # Copies within one cluster already count as one.
    rows = np.unique(row_codes([whole, design.units.ids]), return_index=True)[1]
    copies = np.bincount(whole[rows])
    if copies @ copies < _LEAST_INFLATION * len(rows):
        return []
    finest = max(covariates, key=pd.Series.nunique, default=pd.Series(design.t))
    ties_and_tests = [
        (outcome, predictors),
        (predictors, outcome),
        (row_codes([finest]), row_codes([design.t, outcome])),
    ]
    if not any(_agree_beyond_chance(a[rows], b[rows], whole[rows]) for a, b in ties_and_tests):
        return []
    example = design.index[rows[whole[rows] == copies.argmax()]][0]
    where = "" if design.cluster is None else " in other clusters"
    return [
        f"{(copies - 1).sum():,} of the {design.n:,} rows repeat other rows{where} exactly, far "
        f"more than chance would give: the row labelled {quoted([example])} occurs "
        f"{copies.max():,} times. Counted as independent, they make the interval too short. If "
        "matching with replacement repeated them, give each person's id as cluster=. If a merge "
        "repeated them, drop the duplicates. If they are imputed copies, rename the column that "
        "numbers the copies to '.imp'."
    ]


def _agree_beyond_chance(tie: Array, test: Array, whole: Array) -> bool:
    """Whether rows with one code in ``tie`` are alike in everything, though ``test`` should differ.

    Each set of tied rows counts once, so that a point mass has little say.
    """
    is_tied = np.bincount(tie)[tie] > 1
    if not is_tied.any():
        return False
    tie, test, whole = pd.factorize(tie[is_tied])[0], test[is_tied], whole[is_tied]
    others = np.bincount(tie)[tie] - 1
    share = 1 / (others + 1) / (tie.max() + 1)
    agreement = share @ ((np.bincount(whole)[whole] - 1) / others)
    chance = min(float(np.sum(np.bincount(test, share) ** 2)), 1.0)
    is_large = agreement * (1 - chance) > _LEAST_ODDS_RATIO * chance * (1 - agreement)
    is_clear = chance ** (agreement * (tie.max() + 1)) < _MOST_CHANCE
    return bool(agreement > _LEAST_AGREEMENT and is_large and is_clear)
