"""Users' own influence values, which come row for row with their covariates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.design.data.table import as_table, check_order
from ifsens.errors import DataError


def read_values(values: Any, covariates: Any) -> Array:
    """A copy as (rows, columns) floats, with NaN for missing."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    try:
        matrix = np.array(
            values.to_numpy(float, na_value=np.nan) if labelled else values, dtype=float
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"values must be numbers, in one column or several: {error}") from error
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise DataError(f"values must have a row per observation; its shape is {matrix.shape}.")
    if np.isinf(matrix).any():
        raise DataError("values holds infinities. Look for a propensity of 0 or 1 behind them.")
    index = as_table(covariates).index
    if len(index) != len(matrix):
        raise DataError(
            f"values has {len(matrix)} rows and covariates has {len(index)}. "
            "They must match row for row."
        )
    check_order(values, index, "values")
    return matrix.reshape(len(matrix), -1)
