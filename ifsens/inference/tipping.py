"""Where the conclusion changes: tipping points."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ifsens._roots import first_root
from ifsens._typing import Array
from ifsens.design.wording import number
from ifsens.inference.analysis import Analysis
from ifsens.sensitivity.base import Path

QUANTITIES = ("estimate", "limit")


def tipping_points(
    analysis: Analysis, project: bool, null: float, alpha: float, last_only: bool = False
) -> pd.DataFrame:
    """Per direction, the least confounding at which the estimate and its limit reach ``null``."""
    model, design = analysis.question.model, analysis.design
    paths = list(model.paths(design, analysis.splits[0]).items())
    tables = {
        direction: _along(analysis, project, path, null, alpha)
        for direction, path in (paths[-1:] if last_only else paths)
    }
    table = pd.concat(tables, names=["direction", "quantity"])
    return model.annotate(design, table.drop(columns="note")).assign(note=table["note"])


def _along(
    analysis: Analysis, project: bool, path: Path, null: float, alpha: float
) -> pd.DataFrame:
    scanned = [analysis.scan(project, path.at(grid), alpha) for grid in path.grids]
    side = 1 if scanned[0][0][0].mean() >= null else -1  # every grid starts without confounding
    nearer = 0 if side > 0 else -1

    def margins(values: Array, limits: Array) -> Array:
        """By how much the estimate, or the nearer bound, and its limit clear the null."""
        return side * (np.column_stack([values[:, nearer], limits[:, nearer]]) - null)

    def margins_at(strength: float) -> Array:
        return margins(*analysis.scan(project, path.at(np.array([strength])), alpha))[0]

    scans = [(grid, margins(*found)) for grid, found in zip(path.grids, scanned, strict=True)]

    def nearest_root(column: int) -> float:
        if scans[0][1][0, column] <= 0:
            return 0.0
        roots = [
            first_root(lambda s: margins_at(s)[column], grid, values[:, column])
            for grid, values in scans
        ]
        return min((root for root in roots if np.isfinite(root)), key=abs, default=np.nan)

    roots = np.array([nearest_root(0), nearest_root(1)])
    name, end = next(iter(path.at(path.grids[0][-1:]).scenarios.iloc[0].items()))
    notes = np.select(
        [np.isnan(roots), roots == 0],
        [f"none for |{name}| up to {number(abs(end))}", "reached without any confounding"],
        "",
    )
    table = path.at(roots).scenarios.set_axis(QUANTITIES)
    table.loc[np.isnan(roots)] = np.nan
    return table.assign(note=notes)
