"""Whether the clusters and the folds that were given are the ones that the analysis needs."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ifsens.design.nesting import rows_singled_out
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates

_LEAST_RATIO = 1.2  # of two variances, for the difference to matter
_LEVEL = 0.025  # of the test that it is no accident
_MOST_UNSEEN = 0.5  # share of rows whose level the learners may miss, as small levels do by chance


def clusters_too_fine(analysis: Analysis, estimates: Estimates) -> list[str]:
    """Several columns mean their combination, where sandwich and fixest cluster by each."""
    columns, units = analysis.design.cluster_columns, analysis.units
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
        "Several columns in cluster= mean their combination, and not clustering in several ways as "
        f"in sandwich or fixest. Rows that share {name!r} are dependent too, so the interval is "
        f"too short: by that column alone, the standard error is {np.sqrt(ratios[name]):.1f} times "
        f"as large. {remedy}"
    ]


def folds_hide_levels(analysis: Analysis) -> list[str]:
    """Folds of the user's that keep sites whole, when the formula adjusts for the sites."""
    design = analysis.design
    # A slope takes the levels' effects from least squares.
    if design.folds is None or not analysis.estimand.has_arms or not analysis.splits[0].records:
        return []
    unseen = rows_singled_out(design.X, design.factors, design.folds).mean()
    if unseen <= _MOST_UNSEEN:
        return []
    return [
        f"For {unseen:.0%} of the rows, folds= puts their whole level of a factor in one fold. The "
        "learners then never see the level that they predict, and cannot adjust for it. Split "
        "each level among the folds, or give a number of folds."
    ]
