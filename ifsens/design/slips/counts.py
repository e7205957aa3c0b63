"""A table of counts that was passed as a weighted sample."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ifsens.common.arguments import EXPAND_COUNTS
from ifsens.common.typing import Array
from ifsens.design.data.columns import Column
from ifsens.design.data.frame import row_codes

_COUNT_NAME = re.compile(r"(?i)n|counts?|freq|frequency|f_?weights?|freq_?weights?")
_EXPECTED_REPEATS = 5  # pairs of equal rows that a sample would hold, where a table holds none


def counts_as_weights(
    weights: Array | None, name: object, columns: Mapping[str, Column], covariates: Collection[str]
) -> list[str]:
    """A warning if the weights are whole numbers, and the rows or their name show them as counts.

    ``columns`` are those of the whole formula, and ``name`` is what was given as ``weights=``.
    """
    if weights is None or (weights % 1).any() or np.ptp(weights) == 0:
        return []
    is_named = isinstance(name, str) and _COUNT_NAME.fullmatch(name)
    if not (is_named or _lists_each_row_once(columns, covariates, len(weights))):
        return []
    return [
        f"The weights look like counts, of {weights.sum():,.0f} observations in {len(weights):,} "
        "rows. weights= treats them as sampling weights, so each row counts as one observation, "
        f"and the estimate and its interval are not those of the full data. {EXPAND_COUNTS}"
    ]


def _lists_each_row_once(
    columns: Mapping[str, Column], covariates: Collection[str], n: int
) -> bool:
    """Whether no two rows are equal, although so many share their covariates that some should."""
    patterns = row_codes([np.zeros(n), *(columns[name].values for name in covariates)])
    responses = row_codes(columns[name].values for name in columns if name not in covariates)
    if row_codes([patterns, responses]).max() + 1 < n:
        return False
    expected = _equal_pairs(patterns) * _equal_pairs(responses) / (n * (n - 1) / 2)
    return expected >= _EXPECTED_REPEATS


def _equal_pairs(codes: Array) -> float:
    sizes = np.bincount(codes)
    return float(sizes @ (sizes - 1) / 2)
