"""Whether the subgroups' effects, or the arms, differ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ifsens.common.typing import Array
from ifsens.common.units import Units, effective_size
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.joint import within_copies

Test = tuple[float, int, float]  # the statistic, its degrees of freedom, and the p-value


def homogeneity(analysis: Analysis, estimates: Estimates, index: pd.Index) -> pd.DataFrame:
    """Wald tests on the working scale, one for each entry of ``index`` bar the level compared.

    Where there are subgroups they are compared, within each contrast. Otherwise the arms are.
    """
    level, units = _level_to_compare(analysis), analysis.units
    count = index.get_level_values(level).nunique()
    contrasts = np.diff(np.eye(count), axis=0) if level == "group" else np.eye(count)
    clusters = (
        _GroupClusters.of(analysis) if level == "group" and units.strata is not None else None
    )
    is_first = ~index.duplicated()  # of a scenario that was given twice
    codes, labels = index.droplevel(level)[is_first].factorize()
    tests = []
    for entries in np.flatnonzero(is_first)[np.argsort(codes, kind="stable")].reshape(-1, count):
        root, df = within_copies(estimates, units, entries), units.degrees_of_freedom()
        if clusters is not None:
            root = root * np.sqrt(clusters.inflation)
            df = min(clusters.degrees_of_freedom((root**2).sum(axis=0)), max(df, count - 1))
        root = root @ contrasts.T
        values = contrasts @ estimates.value.ravel()[entries]
        between = None if estimates.between is None else estimates.between[:, entries] @ contrasts.T
        tests.append(_wald_test(values, root.T @ root, between, df))
    labels = labels.set_names(index.droplevel(level).names)
    return pd.DataFrame(tests, labels, ["statistic", "df", "p_value"])


class _GroupClusters(NamedTuple):
    """For each group, under a sampling design."""

    worth: Array  # in clusters of equal weight
    freedom: Array
    inflation: Array  # replaces the design's factor G / (G - 1) by the group's own

    @classmethod
    def of(cls, analysis: Analysis) -> _GroupClusters:
        units = analysis.units
        terms = [[_clusters(units, each.weights) for each in copy] for copy in analysis.populations]
        worth, freedom = np.mean(terms, axis=0).T
        whole, whole_freedom = _clusters(units, np.ones(len(units.weights)))
        return cls(worth, freedom, np.maximum(worth / freedom * whole_freedom / whole, 1))

    def degrees_of_freedom(self, variances: Array) -> float:
        """Satterthwaite's, for the covariance of the groups' differences.

        They depend on each group's share of the precision. The observed shares (Welch, 1951) reject
        too often, and those expected from the counts of clusters (Bell and McCaffrey, 2002) too
        seldom, so we take their mean.
        """
        precisions, rank = 1 / np.maximum(variances, 1e-300), len(variances) - 1
        shares = (precisions / precisions.sum() + self.worth / self.worth.sum()) / 2
        return max(rank * (rank + 1) / (2 * (1 - shares) ** 2 / self.freedom).sum(), rank)


def _clusters(units: Units, weights: Array) -> tuple[float, float]:
    """How many clusters a group is worth, and the degrees of freedom that these leave."""
    totals = np.bincount(units.ids, units.weights * weights)
    worth = effective_size(totals)
    return worth, worth * units.degrees_of_freedom(weights > 0) / np.count_nonzero(totals)


def _wald_test(values: Array, within: Array, between: Array | None, df: float) -> Test:
    """That all the values are 0. It is Hotelling's test if their covariance has finite ``df``.

    Over imputed copies it is D1 (Li, Raghunathan and Rubin, 1991), which few copies cannot upset:
    the covariance within copies is raised by the mean share that the imputing adds.
    """
    count = len(values)
    if not np.isfinite(within).all() or np.linalg.matrix_rank(within) < count or df < count:
        return np.nan, count, np.nan
    statistic = float(values @ np.linalg.solve(within, values))
    left = df - count + 1
    hotelling = 1 if np.isinf(df) else left / df
    if between is not None:
        increase = np.trace(np.linalg.solve(within, between.T @ between)) / count
        statistic /= 1 + increase
        left = _d1_degrees_of_freedom(increase, count, len(between), left)
    if np.isinf(left):
        return statistic, count, float(chdtrc(count, statistic))
    return statistic, count, float(fdtrc(count, left, hotelling * statistic / count))


def _d1_degrees_of_freedom(increase: float, count: int, copies: int, complete: float) -> float:
    """Those of D1, whose inverse is added to that of the ``complete`` data's.

    Reiter's (2007) formula for this is undefined with few copies or few clusters.
    """
    t, inverse = count * (copies - 1), 1 / max(increase, 1e-6)
    df = t * (1 + 1 / count) * (1 + inverse) ** 2 / 2
    if t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
    return 1 / (1 / df + 1 / complete)


def _level_to_compare(analysis: Analysis) -> str:
    question = analysis.question
    if question.groups:
        return "group"
    if not analysis.first_fit.design.arms:
        raise InputError(
            "homogeneity() compares subgroups, or three or more arms. Call by() first, as in "
            "res.by('sex').homogeneity()."
        )
    if analysis.estimand.null is None or question.model.bounds:
        raise InputError(
            "homogeneity() needs point estimates of the contrasts between arms, but these results "
            "are bounds or single arms' means. Use reanalyze(gamma=0, estimand='ate') first."
        )
    return "contrast"
