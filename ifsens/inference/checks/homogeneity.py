"""Whether the subgroups' effects, or the arms, differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.joint import covariance, wald_test


def homogeneity(analysis: Analysis, estimates: Estimates, index: pd.Index) -> pd.DataFrame:
    """Wald tests on the working scale, one for each entry of ``index`` bar the level compared.

    Where there are subgroups they are compared, within each contrast. Otherwise the arms are.
    """
    level = _level_to_compare(analysis)
    others = index.droplevel(level)
    values = estimates.value.ravel()
    matrix = covariance(estimates, analysis.units)
    df = None if estimates.between is None else estimates.degrees_of_freedom.ravel()
    tests, labels = [], others.unique()
    compared = index.get_level_values(level)
    for label in labels:
        (entries,) = np.nonzero(others.isin([label]) & ~index.duplicated())
        differences = np.eye(compared.nunique())  # each arm's contrast is already a difference
        if level == "group":
            differences = np.diff(differences, axis=0)
        spread = differences @ matrix[np.ix_(entries, entries)] @ differences.T
        freedom = analysis.units.degrees_of_freedom() if df is None else df[entries].min()
        tests.append(wald_test(differences @ values[entries], spread, freedom))
    return pd.DataFrame(tests, labels, ["statistic", "df", "p_value"])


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
            "homogeneity() compares arms by estimates of their contrasts, and these results are "
            "bounds or means. Use reanalyze(gamma=0, estimand='ate') first."
        )
    return "contrast"
