"""Splitting rows into folds."""

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.errors import DataError


def assign_folds(units: Units, count: int, seed: int, strata: Array | None = None) -> Array:
    """Deal whole units into folds, evenly within each stratum.

    A cluster takes the stratum of its first row. Strata are numbered as they first appear, so
    that relabelling an arm or an outcome leaves the folds as they were.
    """
    if units.count < count:
        kind = "rows" if units.cluster is None else "clusters"
        raise DataError(f"{units.count} {kind} cannot fill {count} folds. Ask for fewer folds.")
    order = np.random.default_rng(seed).permutation(units.count)
    if strata is not None:
        first_rows = np.unique(units.ids, return_index=True)[1]
        stratum = pd.factorize(strata[first_rows])[0]
        order = order[np.argsort(stratum[order], kind="stable")]
    fold = np.empty(units.count, dtype=np.intp)
    fold[order] = np.arange(units.count) % count
    return fold[units.ids]
