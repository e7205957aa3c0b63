"""The projected estimates against the nonparametric ones: do they agree, and what was gained?"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.projection.base import apportion

_NO_CORRECTION = 1e-6  # variance of the difference, as a share of the estimate's


def hausman(analysis: Analysis, nonparametric: Estimates, projected: Estimates) -> pd.DataFrame:
    if analysis.question.conventions.hausman_subtracts_variances and projected is not nonparametric:
        difference = (nonparametric.value - projected.value).ravel()
        variance = (nonparametric.variance - projected.variance).ravel()
        testable = variance > 0
        reason = "undefined: the projected variance is not the smaller"
    else:
        difference = (nonparametric.mean_value - projected.mean_value).ravel()
        variance = analysis.units.variance(nonparametric.influence - projected.influence)
        if nonparametric.between is not None and projected.between is not None:
            variance += ((nonparametric.between - projected.between) ** 2).sum(axis=0)
        testable = variance > _NO_CORRECTION * nonparametric.variance.ravel()
        reason = "nothing to test: the projection made no correction"
    statistic = difference**2 / np.where(testable, variance, np.nan)
    p_values = (
        chdtrc(1, statistic)
        if nonparametric.df is None
        else fdtrc(1, nonparametric.degrees_of_freedom.ravel(), statistic)
    )
    columns = {"difference": difference, "statistic": statistic, "p_value": p_values}
    return pd.DataFrame(columns | {"note": np.where(testable, "", reason)})


def efficiency(analysis: Analysis, nonparametric: Estimates, projected: Estimates) -> pd.DataFrame:
    before = np.where(nonparametric.variance > 0, nonparametric.variance, np.nan).ravel()
    ratio = projected.variance.ravel() / before
    best = np.clip(1 - nonparametric.removable.ravel() / before, 0, 1)
    if projected is not nonparametric and analysis.question.conventions.projection.calibrated:
        best = np.minimum(best, ratio)  # the plug-in misses whatever the learners missed
    table = pd.DataFrame({"variance_ratio": ratio, "best_ratio": best})
    if projected.gains is None:
        return table
    squares = (analysis.units.totals(nonparametric.influence) ** 2).sum(axis=0)
    shares = apportion(projected.gains, squares, 1 - ratio)
    names = [str(constraint) for constraint in analysis.question.constraints.items]
    return pd.concat([table, pd.DataFrame(shares.T, columns=names)], axis=1)
