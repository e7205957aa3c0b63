"""Where the conclusion changes: tipping points."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from ifsens._roots import nearest_crossing
from ifsens._typing import Array
from ifsens._wording import number
from ifsens.inference.analysis import Analysis
from ifsens.inference.scale import Scale
from ifsens.sensitivity.base import Path
from ifsens.sensitivity.estimands import ESTIMANDS

QUANTITIES = ("estimate", "limit")
_PAST_TIPPING = 1.15
_AUTOMATIC_STEPS = 5  # at most, on each side of 0
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])


def tipping_points(
    analysis: Analysis, project: bool, null: float, alpha: float, headlines_only: bool = False
) -> pd.DataFrame:
    """For one target, the least confounding at which the estimate and its limit reach ``null``."""
    model, view = analysis.question.model, analysis.group_view
    tables = {
        direction: _along(analysis, project, path, null, alpha)
        for direction, path in model.paths(*view).items()
        if path.headline or not headlines_only
    }
    table = pd.concat(tables, names=["direction", "quantity"])
    return model.annotate(*view, table.drop(columns="note")).assign(note=table["note"])


def automatic_gammas(analysis: Analysis) -> Array:
    """Round values around 0, as far as the data support, or else to just past the tipping point."""
    model, ends = analysis.question.model, []
    null = ESTIMANDS[analysis.question.estimand].null
    for target in analysis.targets:
        part = analysis.only(target)
        path = model.paths(*part.group_view)["opposed"]
        supported, tipping = path.grids[0][-1], np.nan
        if null is not None:
            roots = _along(part, False, path, Scale(analysis.question.estimand).null(None), 0.05)
            tipping = roots["gamma0"].abs().max()
        usual = min(1, supported) if part.view[0].outcome.binary else supported / 4
        ends.append(
            np.fmax(usual, np.fmin(_PAST_TIPPING * tipping, np.maximum(supported, tipping)))
        )
    least_step = max(ends) / _AUTOMATIC_STEPS
    steps = _ROUND_STEPS * 10.0 ** np.floor(np.log10(least_step))
    step = steps[steps >= least_step * (1 - 1e-9)][0]
    count = int(np.ceil(max(ends) / step - 1e-9))
    return np.array([float(f"{step * i:.6g}") for i in range(-count, count + 1)])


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
    last = path.at(path.grids[0][-1:]).scenarios.iloc[0]
    name, end = next(iter(last[last != 0].items()))
    notes = np.select(
        [np.isnan(roots), roots == 0],
        [f"none for |{name}| up to {number(abs(end))}", "reached without any confounding"],
        "",
    )
    table = path.at(roots).scenarios.set_axis(QUANTITIES)
    table.loc[np.isnan(roots)] = np.nan
    return table.assign(note=notes)
