"""Whether there are enough independent units, and the clusters and folds are the right ones."""

import numpy as np
from scipy.special import chdtri

from ifsens.common.units import effective_size
from ifsens.design.nesting import rows_singled_out
from ifsens.design.separation import separating_covariate
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates

_FEW_CLUSTERS, _FEW_IN_ARM = 12, 12
_FEW_BEHIND_SLOPE = 8
_FEW_CLUSTERS_IF_NORMAL = 30  # where the intervals do not use t
_LEAST_RATIO = 1.2  # of two variances, for the difference to matter
_LEVEL = 0.025  # of the test that it is no accident
_SMALL_LEVEL = 10  # rows
_MOST_UNSEEN = 0.5  # share of rows whose level the learners may miss, as small levels do by chance


def few_units(analysis: Analysis) -> list[str]:
    """Clusters and uneven weights can leave an arm an effective size far below its row count."""
    design, units = analysis.first_fit.design, analysis.units
    ending = "Standard errors then tend to be too small: read the intervals as optimistic."
    fewest = _FEW_CLUSTERS_IF_NORMAL if units.strata is None else _FEW_CLUSTERS
    if design.cluster is not None and units.count < fewest:
        return [f"There are only {units.count} clusters. {ending}"]
    worth = _units_behind_the_slope(analysis)
    if worth < _FEW_BEHIND_SLOPE and not separating_covariate(design):  # which has its own warning
        return [
            f"After adjusting for the covariates, {design.treatment.name} varies in so few rows or "
            f"clusters that the slope has an effective sample size of only {worth:.0f} independent "
            f"units. {ending}"
        ]
    if design.cluster is None and design.weights is None:
        return []
    arms = enumerate(design.arm_names)
    sizes = {f"{name} arm": units.effective_count(design.t == arm) for arm, name in arms}
    sizes = sizes or {"sample": units.effective_count()}
    name = min(sizes, key=sizes.__getitem__)
    # With t intervals, an arm that reaches most of the clusters is as large as the design allows.
    enough = _FEW_IN_ARM if units.strata is None else min(_FEW_IN_ARM, 0.6 * units.count)
    size = sizes[name]
    if size >= enough:
        return []
    return [
        f"Given its weights or clusters, the {name} has an effective sample size of only "
        f"{size:.0f} independent units. {ending}"
    ]


def _units_behind_the_slope(analysis: Analysis) -> float:
    """In a panel, only the units that switch treatment count. Infinite without a slope."""
    partialled = analysis.first_fit.nuisances.partialled
    if partialled is None or analysis.question.estimand != "plm":
        return np.inf
    return effective_size(analysis.units.totals(partialled.treatment[:, None] ** 2)[:, 0])


def clusters_too_fine(analysis: Analysis, estimates: Estimates) -> list[str]:
    """Several columns mean their combination, where sandwich and fixest cluster by each."""
    columns, units = analysis.first_fit.design.cluster_columns, analysis.units
    if not columns:
        return []
    deviations = units.deviations(np.nan_to_num(estimates.influence))[: units.count]
    variance = np.maximum((deviations**2).sum(axis=0), np.finfo(float).tiny)
    ratios = {}
    for name, codes in columns.items():
        if df := int(codes.max()):
            of_cluster = np.empty(units.count, dtype=np.intp)
            of_cluster[units.ids] = codes
            totals = np.zeros((df + 1, deviations.shape[1]))
            np.add.at(totals, of_cluster, deviations)
            ratio = np.max((totals**2).sum(axis=0) / variance) * (df + 1) / df
            if ratio > max(_LEAST_RATIO, chdtri(df, _LEVEL) / df):
                ratios[name] = ratio
    if not ratios:
        return []
    name, *others = sorted(ratios, key=ratios.__getitem__, reverse=True)
    remedy = f"Use cluster={name!r}."
    if others:
        remedy += f" If {others[0]!r} cuts across it, add factor({others[0]}) to the covariates."
    return [
        "With several columns in cluster=, each combination of their values is one cluster. This "
        f"is not the multiway clustering of sandwich or fixest. Rows that share {name!r} are "
        "dependent too, so the interval is too short: clustered by that column alone, the standard "
        f"error is {np.sqrt(ratios[name]):.1f} times as large. {remedy}"
    ]


def folds_hide_levels(analysis: Analysis) -> list[str]:
    """Folds of the user's that keep sites whole, when the formula adjusts for the sites."""
    design, nuisances = analysis.first_fit.design, analysis.first_fit.nuisances
    # A slope takes the levels' effects from least squares.
    if design.folds is None or not analysis.estimand.has_arms or not nuisances.records:
        return []
    unseen = rows_singled_out(design.X, design.factors, design.folds).mean()
    if unseen <= _MOST_UNSEEN:
        return []
    return [
        f"{unseen:.0%} of the rows are in a level of a factor that folds= puts wholly in one fold. "
        "The learners that predict those rows are never trained on their level, and cannot adjust "
        "for it. Split each level among the folds, or give a number of folds."
    ]


def levels_too_small_for_a_derivative(analysis: Analysis) -> list[str]:
    """Effects that are each learned from a few rows leave errors that do not average out."""
    if analysis.question.estimand != "acd":
        return []
    for term in analysis.first_fit.design.factors:
        sizes = np.bincount(term.codes)[term.codes]
        if np.median(sizes) < _SMALL_LEVEL:
            return [
                f"Most rows are in levels of {term.name} that have under {_SMALL_LEVEL} rows. The "
                "average derivative cannot adjust for such small levels, and may be biased well "
                "beyond its interval. Use estimand='plm', which treats them as fixed effects."
            ]
    return []
