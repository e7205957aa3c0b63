"""Where the conclusion changes: tipping points."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from ifsens._roots import nearest_crossing
from ifsens._typing import Array
from ifsens._wording import number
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
    @cache
    def results_at(strength: float) -> Array:
        """The estimate, or the two bounds, in one row, and the confidence limits in another."""
        values, limits = analysis.scan(project, path.at(np.array([strength])), alpha)
        return np.array([values[0, [0, -1]], limits[0]])

    side = 1 if results_at(0.0)[0].mean() >= null else -1  # the side without confounding

    def nearest_root(quantity: int) -> float:
        def margin(strength: float) -> float:
            """By how much the estimate, or the nearer bound, or its limit, clears the null."""
            return side * (results_at(strength)[quantity, 0 if side > 0 else -1] - null)

        return nearest_crossing(margin, path.grids)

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
