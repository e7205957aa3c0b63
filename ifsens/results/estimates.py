"""The members of `Results` that give the estimates and their uncertainty."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ifsens.common.arguments import seed_from, significance, whole_number
from ifsens.common.typing import Array, RandomState
from ifsens.inference import joint
from ifsens.inference.checks.homogeneity import homogeneity
from ifsens.inference.description.tables import rows_used
from ifsens.results import tables
from ifsens.results.findings import Findings


class EstimateMethods:
    __slots__ = ()
    _found: Findings

    @property
    def nobs(self) -> int:
        """The number of rows used; after trimming, those that are left."""
        return rows_used(self._found.analysis)

    @property
    def df_resid(self) -> float | pd.Series:
        """The degrees of freedom of the t intervals; infinite if they use normal quantiles.

        It is a Series like `params` where they differ, as among subgroups or after imputation.
        """
        df = self._found.estimates.df
        if df is None:
            return np.inf
        return float(df.flat[0]) if (df == df.flat[0]).all() else self._series(df, "df")

    @property
    def params(self) -> pd.Series:
        """The estimates, or the bounds."""
        return self._series(self._found.estimand.shown(self._found.estimates.value), "estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(tables.standard_errors(self._found), "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics for a value of 0, or 1 for a ratio, on `df_resid` degrees of freedom."""
        return self._series(joint.z_statistics(self._found.estimates), "z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._series(joint.p_values(self._found.estimates), "p_value")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Two-sided confidence intervals for `params`. For bounds, see also `to_frame`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``ci_lower`` and ``ci_upper``, with the index of `params`.
        """
        return tables.intervals(self._found, significance(alpha))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, across all scenarios and targets.

        Returns
        -------
        pandas.DataFrame
            Square, with the index of `params`. For ratios it is by the delta method.
        """
        found = self._found
        matrix = joint.covariance(found.estimates, found.analysis.units)
        return pd.DataFrame(matrix * np.outer(found.slope, found.slope), found.index, found.index)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The results as one table, with a row for each target and scenario.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Whichever of ``group``, ``contrast`` and ``horizon`` apply, and the scenario. Then
            ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper`` and ``p_value``; or for bounds
            ``lower``, ``upper``, their standard errors, and a one-sided limit beyond each, at
            level ``1 - alpha``. After imputation, ``fmi`` is the fraction of missing information.
        """
        return tables.scenario_table(self._found, significance(alpha))

    def conf_band(
        self, alpha: float = 0.05, draws: int = 20_000, random_state: RandomState = 0
    ) -> pd.DataFrame:
        r"""A simultaneous confidence band over all scenarios and targets (multiplier bootstrap).

        They are :math:`\hat\theta_j \pm c \, se_j`, where c is the ``1 - alpha`` quantile of the
        largest standardised error over all entries j.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        draws : int, default 20,000
            The number of bootstrap draws.
        random_state : int, default 0
            The seed of the bootstrap.

        Returns
        -------
        pandas.DataFrame
            The labels, estimates and limits as in `to_frame`, and c as ``critical_value``.
        """
        draws = whole_number("draws", draws, 100)
        seed = seed_from(random_state)
        return tables.band(self._found, significance(alpha), draws, seed)

    def homogeneity(self) -> pd.DataFrame:
        """Per scenario, a Wald test that the subgroups' effects, or the arms, do not differ.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, its ``df``, and the ``p_value``. Ratios are compared on the log scale.
        """
        return homogeneity(self._found.analysis, self._found.estimates, self._found.index)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.ravel(), self._found.index, name=name, copy=True)
