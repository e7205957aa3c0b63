"""Where the conclusion changes: tipping points."""

from functools import cache

import numpy as np
import pandas as pd

from ifsens.common.roots import nearest_crossing
from ifsens.common.typing import Array
from ifsens.common.wording import number
from ifsens.inference.analysis import Analysis, TargetAnalysis
from ifsens.sensitivity.base import Path
from ifsens.sensitivity.estimands import ESTIMANDS

QUANTITIES = ("estimate", "limit")
ALREADY = "reached without any confounding"
_PAST_TIPPING = 1.15
_NARROWINGS = 0.9 ** np.arange(25)  # of the widest automatic grid, tried in turn
_AUTOMATIC_STEPS = 5  # at most, on each side of 0
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])


def tipping_points(
    part: TargetAnalysis, project: bool, null: float, alpha: float, headlines_only: bool = False
) -> pd.DataFrame:
    """The least confounding at which the estimate and its limit reach ``null``."""
    model = part.question.model
    tables = {
        direction: _along(part, project, path, null, alpha)
        for direction, path in part.paths().items()
        if path.headline or not headlines_only
    }
    points = model.annotate(part, pd.concat(tables, names=["direction", "quantity"]))
    if "opposed" in tables and tables["opposed"]["gamma0"].isna().any():
        gaps = _explaining_gaps(part, project, null, alpha)
        if np.isfinite(gaps).all():
            if "shift" not in points:
                points.insert(len(points.columns) - 1, "shift", np.nan)
            for quantity, gap in zip(QUANTITIES, gaps, strict=True):
                if np.isnan(points.loc[("opposed", quantity), "shift"]):
                    points.loc[("opposed", quantity), "shift"] = gap
    return points


def _explaining_gaps(part: TargetAnalysis, project: bool, null: float, alpha: float) -> Array:
    """The mean gaps between unseen and seen outcomes that take the estimate, and its limit, there.

    They need no tilt, so they exist where the data cannot support one that is large enough. The
    limit's takes the standard error as it is without confounding.
    """
    estimand, name = ESTIMANDS[part.question.estimand], part.question.estimand
    if estimand.kind == "mean" or (estimand.is_ratio and null != 0):
        return np.full(2, np.nan)
    found = part.estimate(
        project, part.question.model.at(gamma=0), "ate" if estimand.is_ratio else name
    )
    lower, upper = found.limits(alpha)[0] - null
    distances = np.array([found.value.item() - null, np.clip(0, lower, upper)])
    shares = [
        sum(np.average(view.design.t != arm, weights=view.weights) for arm in (0, 1))
        for view in (copy.view for copy in part.by_copy)
    ]  # of the rows whose outcome is unseen, under each arm; with two arms they add up to 1
    gaps = distances / np.mean(shares)
    is_risk = part.view.outcome.is_binary and not part.question.over_time
    return np.full(2, np.nan) if is_risk and np.abs(gaps).max() > 1 else gaps


def automatic_gammas(analysis: Analysis) -> Array:
    """Round values around 0 that reach past every target's tipping point.

    The grid is of the usual width for the outcome, unless a narrower one spares a warning.
    """
    model = analysis.question.model
    parts = analysis.parts
    usual, tipping = np.max([_usual_and_tipping(part) for part in parts], axis=0)
    widest = max(usual, _PAST_TIPPING * tipping)
    grids = [_round_grid(end) for end in widest * _NARROWINGS if end > tipping]
    views = [copy.view for part in parts for copy in part.by_copy]
    for gammas in {grid[-1]: grid for grid in grids}.values():  # each width once
        if not any(model.at(gamma=gammas).check(view, {}) for view in views):
            return gammas
    return grids[-1] if tipping else grids[0]


def _usual_and_tipping(part: TargetAnalysis) -> tuple[float, float]:
    """A usual size of gamma, and that of its tipping point or else 0."""
    estimand = part.question.estimand
    path = part.paths()["opposed"]
    supported = path.grids[0][-1]
    usual = min(1, supported) if part.view.outcome.is_binary else supported / 4
    if ESTIMANDS[estimand].null is None:
        return usual, 0
    roots = _along(part, False, path, ESTIMANDS[estimand].working_null(), 0.05)
    return usual, roots["gamma0"].abs().fillna(0).max()


def _round_grid(end: float) -> Array:
    """Equal steps of a round size, from 0 out to ``end`` or just beyond, on both sides."""
    least_step = end / _AUTOMATIC_STEPS
    steps = _ROUND_STEPS * 10.0 ** np.floor(np.log10(least_step))
    step = steps[steps >= least_step * (1 - 1e-9)][0]
    count = int(np.ceil(end / step - 1e-9))
    return np.array([float(f"{step * i:.6g}") for i in range(-count, count + 1)])


def _along(
    part: TargetAnalysis, project: bool, path: Path, null: float, alpha: float
) -> pd.DataFrame:
    @cache
    def results_at(strength: float) -> Array:
        """The estimate, or the two bounds, in one row, and the confidence limits in another."""
        values, limits = part.scan(project, path.at(np.array([strength])), alpha)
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
        [f"none for |{name}| up to {number(abs(end))}", ALREADY],
        "",
    )
    table = path.at(roots).scenarios.set_axis(QUANTITIES)
    table.loc[np.isnan(roots)] = np.nan
    return table.assign(note=notes)
