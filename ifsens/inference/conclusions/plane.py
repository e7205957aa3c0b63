"""The estimates over two sensitivity parameters, which a contour plot draws."""

from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.inference.analysis import TargetAnalysis


@dataclass(frozen=True, eq=False)
class Plane:
    """An estimate, or the bound nearer the null, over a square grid of two parameters."""

    x: tuple[str, Array]
    y: tuple[str, Array]
    quantity: str
    value: Array
    limits: list[Array]


def scan_plane(
    part: TargetAnalysis, project: bool, null: float, alpha: float, extent: float, size: int = 25
) -> Plane:
    squares = (part.question.model.plane(copy.view, extent, size) for copy in part.by_copy)
    square = min(squares, key=lambda each: each.scenarios.abs().max(axis=None))
    values, limits = part.scan(project, square, alpha)
    axes = [
        (name, column.to_numpy().reshape(size, size)) for name, column in square.scenarios.items()
    ]
    x, y = sorted(axes[:2], key=lambda axis: np.ptp(axis[1][0]))  # the slower one runs across
    columns, quantity = [0, 1], "estimate"
    if values.shape[1] == 2:
        is_above = values[0].mean() >= null
        columns, quantity = ([0], "lower bound") if is_above else ([1], "upper bound")
    grids = [limits[:, column].reshape(size, size) for column in columns]
    return Plane(x, y, quantity, values[:, columns[0]].reshape(size, size), grids)
