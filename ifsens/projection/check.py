"""Testing each constraint, by asking whether its control variates have mean zero.

That is the very property the projection relies on, so a poor marginalization shows up here too.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.errors import IndependenceWarning, warn
from ifsens.projection.variates import Submodel, Variates, product_columns, richest_order

CLEARLY = 0.01  # the Holm-adjusted p-value below which a constraint draws a warning
_MOST_COLUMNS = 20


def check_constraints(submodel: Submodel) -> pd.DataFrame:
    """A row per constraint: statistic, df, p_value, p_holm and status."""
    rows = [_test(variates, submodel.units) for variates in submodel.variates]
    statistic, df, p_value = np.array(rows, dtype=float).reshape(-1, 3).T
    tested = df > 0
    p_holm = np.full(len(rows), np.nan)
    if tested.any():
        p_holm[tested] = _holm(p_value[tested])
    conditions = {
        "unusable": np.array([not variates.usable for variates in submodel.variates], dtype=bool),
        "vacuous": ~tested,
        "contradicted": p_holm < CLEARLY,
        "doubtful": p_holm < 0.05,
    }
    status = np.select(list(conditions.values()), list(conditions), "consistent")
    columns = {"statistic": statistic, "df": df.astype(int), "p_value": p_value, "p_holm": p_holm}
    index = pd.Index([str(c) for c in submodel.constraints], name="constraint", dtype=object)
    return pd.DataFrame(columns | {"status": status}, index=index)


def warn_of_contradictions(table: pd.DataFrame) -> None:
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


def _holm(p_values: Array) -> Array:
    # statsmodels' multipletests runs the garbage collector on each call, which outlasts the tests.
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _test(variates: Variates, units: Units) -> tuple[float, int, float]:
    """The stronger of a test of the linear terms and one with curves too, Bonferroni-adjusted."""
    orders = {
        variates.count(order): order for order in (richest_order([variates], _MOST_COLUMNS), 0)
    }
    tests = [
        _score_test(product_columns([variates], order, slice(None)), units)
        for order in orders.values()
    ]
    tests = [test for test in tests if test[1] > 0]
    if not tests:
        return np.nan, 0, np.nan
    statistic, df, p_value = min(tests, key=lambda test: test[2])
    return statistic, df, min(1.0, p_value * len(tests))


def _score_test(columns: Array, units: Units) -> tuple[float, int, float]:
    """A chi-squared test that the columns have mean zero, under the larger of two variances.

    The sandwich allows for clusters and for a spread that varies with S, but it collapses when a
    rare pair of levels happens to be absent. The variance under independence has the opposite
    virtues. Requiring both to reject holds the size in either case.
    """
    totals = units.totals(columns)
    sums = totals.sum(axis=0)
    spectrum, vectors = np.linalg.eigh(totals.T @ totals)
    scale = units.weights @ units.weights
    kept = spectrum > 1e-9 * scale
    rotated, df = vectors[:, kept].T @ sums, int(kept.sum())
    statistic = min((rotated**2 / spectrum[kept]).sum(), rotated @ rotated / scale)
    return statistic, df, chdtrc(df, statistic) if df else np.nan
