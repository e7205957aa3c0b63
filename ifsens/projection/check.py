"""Testing each constraint, by asking whether its control variates have mean zero.

That is the very property the projection relies on, so a poor marginalization shows up here too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, fdtrc

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.errors import IndependenceWarning, warn
from ifsens.projection.base import TINY
from ifsens.projection.variates import Submodel, Variates, product_columns, richest_order

# Holm-adjusted p-values below which a constraint gets each status. The first draws a warning.
_CONTRADICTED_BELOW, _DOUBTFUL_BELOW = 0.01, 0.05
_MOST_VARIATES = 20  # in the test that has curves
_NEGLIGIBLE_VARIANCE = 1e-9  # relative to the variance under independence


class _TestResult(NamedTuple):
    statistic: float
    df: int
    p_value: float


def check_constraints(submodel: Submodel, *other_copies: Submodel) -> pd.DataFrame:
    """A row per constraint: ``statistic``, ``df``, ``p_value``, ``p_holm`` and ``status``."""
    by_copy = [[_test(v, each.units) for v in each.variates] for each in (submodel, *other_copies)]
    tests = [_pooled(each) for each in zip(*by_copy, strict=True)]
    statistic, df, p_value = np.array(tests, dtype=float).reshape(-1, 3).T
    tested = df > 0
    p_holm = np.full(len(tests), np.nan)
    p_holm[tested] = _holm(p_value[tested])
    conditions = {  # the first that holds gives the status
        "unusable": np.array([not variates.usable for variates in submodel.variates], dtype=bool),
        "vacuous": ~tested,
        "contradicted": p_holm < _CONTRADICTED_BELOW,
        "doubtful": p_holm < _DOUBTFUL_BELOW,
    }
    status = np.select(list(conditions.values()), list(conditions), "consistent")
    columns = {"statistic": statistic, "df": df.astype(int), "p_value": p_value, "p_holm": p_holm}
    index = pd.Index([str(c) for c in submodel.constraints], name="constraint", dtype=object)
    return pd.DataFrame(columns | {"status": status}, index=index)


def warn_of_contradictions(table: pd.DataFrame) -> None:
    """Warn of the constraints that the table from `check_constraints` calls contradicted."""
    contradicted = table[table["status"] == "contradicted"]
    if len(contradicted):
        listed = "; ".join(
            f"{name} (Holm p = {p:.1g})" for name, p in contradicted["p_holm"].items()
        )
        warn(
            f"The data contradict {listed}. A false constraint biases the projected estimate. "
            "It was still used: remove it, or rely on the nonparametric results.",
            IndependenceWarning,
        )


def _pooled(tests: Sequence[_TestResult]) -> _TestResult:
    """One test from those of imputed copies: D2 of Li, Meng, Raghunathan and Rubin (1991)."""
    m, df = len(tests), min(test.df for test in tests)
    if m == 1 or df == 0:
        return min(tests, key=lambda test: test.df)
    statistics = chdtri(df, np.maximum([test.p_value for test in tests], 1e-300))
    increase = (1 + 1 / m) * np.var(np.sqrt(statistics), ddof=1)  # in variance, by the imputing
    ratio = max(statistics.mean() / df - increase * (m + 1) / (m - 1), 0) / (1 + increase)
    denominator_df = df ** (-3 / m) * (m - 1) * (1 + 1 / max(increase, 1e-6)) ** 2
    return _TestResult(df * ratio, df, fdtrc(df, denominator_df, ratio))


def _holm(p_values: Array) -> Array:
    # statsmodels' multipletests runs the garbage collector on each call, which outlasts the tests.
    ascending = np.argsort(p_values)
    tests_left = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[ascending] = np.maximum.accumulate(p_values[ascending] * tests_left)
    return np.minimum(adjusted, 1)


def _test(variates: Variates, units: Units) -> _TestResult:
    """The stronger of a test of the linear terms and one with curves too, Bonferroni-adjusted."""
    curved_order = richest_order([variates], _MOST_VARIATES)
    has_curves = variates.count(curved_order) > variates.count(0)
    tests = []
    test_means = _score_test if units.strata is None else _rao_scott_test
    for order in [curved_order, 0] if has_curves else [0]:
        test = test_means(product_columns([variates], order, np.arange(len(units.weights))), units)
        if test.df > 0:
            tests.append(test)
    if not tests:
        return _TestResult(np.nan, 0, np.nan)
    strongest = min(tests, key=lambda test: test.p_value)
    return strongest._replace(p_value=min(1.0, strongest.p_value * len(tests)))


def _score_test(columns: Array, units: Units) -> _TestResult:
    """A chi-squared test that the columns have mean zero, under the larger of two variances.

    The sandwich allows for a spread that varies with S, but it collapses when a rare pair of
    levels happens to be absent. The variance under independence has the opposite virtues.
    Requiring both to reject holds the size in either case.
    """
    totals = units.totals(columns)
    sandwich_variances, directions = np.linalg.eigh(totals.T @ totals)
    null_variance = units.weights @ units.weights  # the columns are then orthonormal
    kept = sandwich_variances > _NEGLIGIBLE_VARIANCE * null_variance
    scores = directions[:, kept].T @ totals.sum(axis=0)
    under_sandwich = (scores**2 / sandwich_variances[kept]).sum()
    under_null = scores @ scores / null_variance
    statistic = min(under_sandwich, under_null)
    df = int(kept.sum())
    return _TestResult(statistic, df, chdtrc(df, statistic) if df else np.nan)


def _rao_scott_test(columns: Array, units: Units) -> _TestResult:
    """The same question under a sampling design, by Rao and Scott's second-order F test.

    Few clusters cannot estimate a covariance matrix well enough to invert it. So the sum of the
    squared means is divided by their average variance, and the spread of the covariance's
    eigenvalues lowers the degrees of freedom.
    """
    weights, rows = units.weights, Units(units.weights)
    null_variance = weights @ weights / weights.sum() ** 2  # of each mean, among independent rows
    totals = rows.totals(columns) / weights.sum()
    variances = np.linalg.eigvalsh(totals.T @ totals)
    count = int((variances > _NEGLIGIBLE_VARIANCE * null_variance).sum())
    if count == 0:
        return _TestResult(np.nan, 0, np.nan)
    deviations = units.deviations(columns)
    covariance = deviations.T @ deviations
    # As in `_score_test` the variance under independence is a floor, less what the strata explain.
    within_strata = units.unclustered().variance(columns).sum() / (totals**2).sum()
    variance = max(covariance.trace() / count, null_variance * within_strata, TINY)
    statistic = float((units.mean(columns) ** 2).sum() / variance)
    effective = max(covariance.trace() ** 2 / max((covariance**2).sum(), TINY), 1)
    p_value = fdtrc(effective, effective * units.degrees_of_freedom(), statistic / count)
    return _TestResult(statistic, count, p_value)
