"""Warnings that the data are too thin: few units, few events, or few rows that are seen."""

from __future__ import annotations

from itertools import product

import numpy as np

from ifsens.common.units import effective_size
from ifsens.common.wording import counted
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import censoring, kept_rows

_FEW_CLUSTERS, _FEW_IN_ARM = 12, 12
_FEW_BEHIND_SLOPE = 8
_FEW_CLUSTERS_IF_NORMAL = 30  # where the intervals do not use t
_RARELY_SEEN, _MOST_RARELY_SEEN = 0.05, 0.01  # a chance, and the share of rows allowed below it
_FEW_AT_RISK, _FEW_EVENTS = 10, 5
_LEAST_UNCENSORED = 0.1  # of those who would otherwise be at risk at the horizon
_MOST_RARELY_FOLLOWED = 0.05  # share of an arm allowed a lower chance than that


def few_units(analysis: Analysis) -> list[str]:
    """Clusters and uneven weights can leave an arm far thinner than its count of rows."""
    design, units = analysis.design, analysis.units
    ending = "Standard errors then tend to be too small: read the intervals as optimistic."
    fewest = _FEW_CLUSTERS_IF_NORMAL if units.strata is None else _FEW_CLUSTERS
    if design.cluster is not None and units.count < fewest:
        return [f"There are only {units.count} clusters. {ending}"]
    if (worth := _units_behind_the_slope(analysis)) < _FEW_BEHIND_SLOPE:
        return [
            f"What the covariates leave of {design.treatment.name} varies in so few rows or "
            f"clusters that the slope is worth only {worth:.0f} independent units. {ending}"
        ]
    if design.cluster is None and design.weights is None:
        return []
    arms = enumerate(design.arm_names)
    sizes = {f"{name} arm": units.effective_count(design.t == arm) for arm, name in arms}
    sizes = sizes or {"sample": units.effective_count()}
    name = min(sizes, key=sizes.__getitem__)
    # With t intervals, an arm that reaches most of the clusters is as thick as the design allows.
    enough = _FEW_IN_ARM if units.strata is None else min(_FEW_IN_ARM, 0.6 * units.count)
    size = sizes[name]
    text = f"With its weights or clusters, the {name} is worth only {size:.0f} independent units."
    return [f"{text} {ending}"] if size < enough else []


def _units_behind_the_slope(analysis: Analysis) -> float:
    """In a panel, only the units that switch treatment count. Infinite without a slope."""
    partialled = analysis.splits[0].partialled
    if partialled is None or analysis.question.estimand != "plm":
        return np.inf
    return effective_size(analysis.units.totals(partialled.treatment[:, None] ** 2)[:, 0])


def rarely_seen(analysis: Analysis) -> list[str]:
    design, predictions = analysis.design, analysis.splits[0].predictions
    if design.seen is None:
        return []
    chances = [predictions[f"seen{arm}"] for arm in range(design.n_arms)]
    own = design.of_own_arm(chances)[kept_rows(analysis)]
    rare = int((own < _RARELY_SEEN).sum())
    if rare <= _MOST_RARELY_SEEN * len(own):
        return []
    return [
        f"{counted(rare, 'row')} have a fitted chance below {_RARELY_SEEN:g} that "
        f"{design.outcome.name} is seen. Rows like them are almost never seen, so the estimate "
        "leans on extrapolation and its interval may be too short. See diagnostics().response, and "
        "consider leaving such rows out with subset=."
    ]


def thin_follow_up(analysis: Analysis) -> list[str]:
    if analysis.design.event is None:
        return []
    table, found = censoring(analysis), []
    arms = range(analysis.design.n_arms)
    weights = np.array(
        [_mean_weight(analysis, *each) for each in product(analysis.question.horizons, arms)]
    )
    few = (table["at_risk"] < _FEW_AT_RISK) | (1 / weights < _LEAST_UNCENSORED)
    if (few := few & (table["censored"] > table["at_risk"])).any():
        horizon, arm = few.idxmax()
        found.append(
            f"At the horizon {horizon:g}, only {table['at_risk'][horizon, arm]} of the {arm} arm "
            "remain uncensored and at risk. The estimate there leans on the hazard model, and its "
            "interval may be too short. Use an earlier horizon, and see diagnostics().censoring."
        )
    else:
        found += _rarely_followed(analysis)
    if (few := table["events"] < _FEW_EVENTS).any():
        horizon, arm = few[::-1].idxmax()
        found.append(
            f"By the horizon {horizon:g} the {arm} arm has only "
            f"{counted(table['events'][horizon, arm], 'event')}, so the interval there may be too "
            "short. Use a later horizon."
        )
    return found


def _mean_weight(analysis: Analysis, horizon: float, arm: int) -> float:
    """The mean censoring weight of the rows kept that are still at risk; infinite with none."""
    follow_up = analysis.views[0].follow_up[arm]
    at_risk = (follow_up.time >= horizon) & kept_rows(analysis)[analysis.design.t == arm]
    return follow_up.weights(horizon)[at_risk].mean() if at_risk.any() else np.inf


def _rarely_followed(analysis: Analysis) -> list[str]:
    """Rows that are nearly sure to be censored, as late entrants are, leave no large weights."""
    design, kept = analysis.design, kept_rows(analysis)
    for horizon in analysis.question.horizons:
        for arm, follow_up in enumerate(analysis.views[0].follow_up):
            chances = follow_up.censoring.survival(horizon, just_before=True)
            rare = chances[kept[design.t == arm]] < _LEAST_UNCENSORED
            if rare.mean() > _MOST_RARELY_FOLLOWED:
                return [
                    f"In the {design.arm_names[arm]} arm, {counted(int(rare.sum()), 'row')} have a "
                    f"fitted chance below {_LEAST_UNCENSORED:g} of staying uncensored until "
                    f"{horizon:g}. Their risk is extrapolated, so the interval may be too short. "
                    "Use an earlier horizon, or leave such rows out with subset=."
                ]
    return []
