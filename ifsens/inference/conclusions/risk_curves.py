"""Every arm's risk over time, from the hazards already fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.errors import OverlapWarning, silently, warn
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.overlap import poor_overlap
from ifsens.inference.combining import join_targets
from ifsens.inference.joint import band_multiple
from ifsens.sensitivity.base import SensitivityModel

_TIMES = 40


def curve_times(analysis: Analysis) -> tuple[Array, bool]:
    """Times up to the last horizon, and whether they hold every step of the risks."""
    horizons = analysis.question.horizons
    by_copy = [copy.outcome.event_times for copy in analysis.copies]
    events = np.unique(np.concatenate(by_copy))
    events = events[events <= horizons[-1]]
    is_exact = len(events) <= _TIMES
    first = max(times.min() for times in by_copy)
    times = events[events >= first] if is_exact else np.linspace(first, horizons[-1], _TIMES)
    return np.union1d(times, horizons if len(horizons) <= _TIMES else horizons[-1:]), is_exact


def risk_curves(
    analysis: Analysis,
    model: SensitivityModel,
    times: Array,
    project: bool,
    alpha: float,
    bootstrap: tuple[int, int] | None,
) -> pd.DataFrame:
    """Under one scenario, a row per group, arm and time, with the risk and its limits.

    Given the draws and the seed of a ``bootstrap``, the limits hold for all the rows at once.
    """
    question = replace(
        analysis.question, model=model, estimand="ate", horizons=tuple(times.tolist())
    )
    with silently():  # the warnings about the learners were given
        asked = analysis.ask(question)
    if len(analysis.estimand.arms) == 1:  # only that arm's overlap was checked
        for text in poor_overlap(asked):
            warn(f"The risk curves are of all arms together. {text}", OverlapWarning)
    rows, risks = [], []
    for part in asked.parts:
        compared = part.targets[0].arm
        # Every contrast holds the reference arm, which is needed only once.
        for arm in (0, 1) if compared == 1 else (compared,):
            rows.append(part.labels | {"arm": arm})
            risks.append(part.estimate(project, estimand=f"mean{min(arm, 1)}"))
    estimates = join_targets(risks)
    if bootstrap is None:
        limits = estimates.limits(alpha)
    else:
        limits = estimates.spread(band_multiple(estimates, asked.units, alpha, *bootstrap))
    table = pd.DataFrame(rows).drop(columns="contrast", errors="ignore")
    table[["lower", "upper"] if estimates.bounds else ["estimate"]] = estimates.value
    table[["ci_lower", "ci_upper"]] = limits
    return table


def numbers_at_risk(analysis: Analysis, group: str | None, arm: int, times: Array) -> Array:
    """The rows of an arm that are still followed at each time, on average over the copies."""
    views = (view for each in analysis.by_copy for view in each.first_fit_by_group)
    ends = [np.sort(v.design.y[v.rows_in(arm)]) for v in views if v.population.group == group]
    times = times - analysis.first_fit.design.resolution
    return np.mean([len(each) - np.searchsorted(each, times) for each in ends], axis=0)
