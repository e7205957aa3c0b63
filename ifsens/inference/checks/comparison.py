"""The projected estimates against the nonparametric ones: do they agree, and what was gained?"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.projection.base import apportion

_NO_CORRECTION = 1e-6  # variance of the difference, as a share of the estimate's


def hausman(analysis: Analysis, plain: Estimates, projected: Estimates) -> pd.DataFrame:
    if analysis.conventions.hausman_subtracts_variances and projected is not plain:
        difference = (plain.value - projected.value).ravel()
        variance = (plain.variance - projected.variance).ravel()
        testable = variance > 0
        reason = "undefined: the projected variance is not the smaller"
    else:
        difference = (plain.mean_value - projected.mean_value).ravel()
        variance = analysis.units.variance(plain.influence - projected.influence)
        if plain.between is not None and projected.between is not None:
            variance += ((plain.between - projected.between) ** 2).sum(axis=0)
        testable = variance > _NO_CORRECTION * plain.variance.ravel()
        reason = "nothing to test: the projection made no correction"
    statistic = difference**2 / np.where(testable, variance, np.nan)
    p_values = (
        chdtrc(1, statistic)
        if plain.df is None
        else fdtrc(1, plain.degrees_of_freedom.ravel(), statistic)
    )
    columns = {"difference": difference, "statistic": statistic, "p_value": p_values}
    return pd.DataFrame(columns | {"note": np.where(testable, "", reason)})


def efficiency(analysis: Analysis, plain: Estimates, projected: Estimates) -> pd.DataFrame:
    before = np.where(plain.variance > 0, plain.variance, np.nan).ravel()
    ratio = projected.variance.ravel() / before
    best = np.clip(1 - plain.removable.ravel() / before, 0, 1)
    if projected is not plain and analysis.conventions.projection.calibrated:
        best = np.minimum(best, ratio)  # the plug-in misses whatever the learners missed
    table = pd.DataFrame({"variance_ratio": ratio, "best_ratio": best})
    if projected.gains is None:
        return table
    squares = (analysis.units.totals(plain.influence) ** 2).sum(axis=0)
    shares = apportion(projected.gains, squares, 1 - ratio)
    names = [str(constraint) for constraint in analysis.question.constraints.items]
    return pd.concat([table, pd.DataFrame(shares.T, columns=names)], axis=1)
