"""A few outliers, such as typing errors, so extreme that they dominate a regression."""

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, number, quoted
from ifsens.design.data.missing_codes import find_codes
from ifsens.design.model import Design

_GAP = 5  # times as far from the median as any other value
_FEW_ROWS, _FEW_IN_SHARE = 3, 0.005  # no more values than the larger of these count as a few
_LEAST_VARIED = 0.1  # share of rows away from the median; a sparser column has no usual range


def far_values(design: Design) -> list[str]:
    """A warning for the first column that has any."""
    everyone = np.ones(design.n, dtype=bool)
    columns = [(design.treatment.name, design.t, everyone)]
    if design.event is None:  # a time counts only up to the horizon
        seen = everyone if design.seen is None else design.seen
        columns.append((design.outcome.name, design.y, seen))
    for name, column in design.covariates.items():
        if column.dtype.kind != "f":
            continue
        # A far value is harmless under a logarithm, or once it is cut into classes.
        terms = (design.X[:, j] for j, sources in enumerate(design.sources) if name in sources)
        if _far_rows(column.to_numpy()).any() and any(_far_rows(term).any() for term in terms):
            columns.append((name, column.to_numpy(), everyone))
    for name, values, rows in columns:
        far = _far_rows(values[rows])
        if far.any() and not find_codes(values[rows]):  # those have a warning of their own
            others, labels = values[rows][~far], design.index[rows][far]
            return [
                f"{name} is {joined(map(number, np.unique(values[rows][far])), 3)} in "
                f"{counted(len(labels), 'row')}, labelled {quoted(labels, 3)}, and otherwise "
                f"between {number(others.min())} and {number(others.max())}. Such an outlier can "
                "dominate the estimate. If it is an error, correct it or leave the row out. If it "
                "is real, take a logarithm, or cap it with pmin()."
            ]
    return []


def _far_rows(values: Array) -> Array:
    """Flag the few values beyond a wide gap, if they hold most of the sum of squares."""
    distances = np.abs(values - np.median(values))
    most = min(max(_FEW_ROWS, int(_FEW_IN_SHARE * len(values))), len(values) - 1)
    largest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    (gaps,) = np.nonzero((largest[1:] > _GAP * largest[:-1]) & (largest[:-1] > 0))
    if not len(gaps) or np.mean(distances > 0) < _LEAST_VARIED:
        return np.zeros(len(values), dtype=bool)
    far = distances > largest[gaps[0]]
    squares = (distances / largest[-1]) ** 2
    return far & (squares[far].sum() > squares[~far].sum())
