"""The members of `Results` that show what the estimates rest on, and whether to trust them."""

import pandas as pd

from ifsens.inference.checks import comparison
from ifsens.inference.checks.diagnostics import learner_table
from ifsens.inference.description.tables import by_row, nuisance_table
from ifsens.projection.base import sweep_table
from ifsens.results import tables
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.findings import Findings


class CheckMethods:
    __slots__ = ()
    _found: Findings

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's centred influence value for each estimate, averaged over any repeats.

        They are multiplied by any sampling weights, scaled to mean one. Under a tilt, `bse` also
        allows for the error of the bias correction, which these values omit.
        """
        found = self._found
        values = found.estimates.influence * found.analysis.units.weights[:, None] * found.slope
        return by_row(found.analysis, values).set_axis(found.index, axis=1)

    @property
    def nuisances(self) -> pd.DataFrame:
        """The out-of-fold predictions used, with a column level for any repeats."""
        return nuisance_table(self._found.analysis)

    @property
    def learners(self) -> pd.DataFrame:
        """Each learner's cross-validated risk and weight, averaged over folds."""
        return learner_table(self._found.analysis)

    @property
    def components(self) -> pd.DataFrame:
        """What omitted variable bounds are built from, with standard errors.

        ``theta`` is the estimate adjusted for the observed covariates, ``sigma2`` the residual
        variance of the outcome, and ``nu2`` the mean square of the Riesz representer.
        """
        return tables.components(self._found)

    @property
    def sweeps(self) -> pd.DataFrame:
        """The iterations of the paper's Algorithm 1, a row per sweep; empty for the sieve."""
        history = self._found.estimates.sweeps
        table = sweep_table([sweep for *_, sweep in history]).rename(columns={"column": "scenario"})
        table.insert(0, "quantity", [quantity for quantity, *_ in history])
        table.insert(2, "repeat", [repeat for _, repeat, _ in history])
        return table

    def hausman(self) -> pd.DataFrame:
        """Test whether the projected and the nonparametric estimates differ by more than chance.

        If the constraints hold, both estimate the same quantity. Their difference is compared with
        its own standard error.

        Returns
        -------
        pandas.DataFrame
            A row for each entry of `params`. ``note`` explains any NaN.
        """
        found = self._found
        table = comparison.hausman(found.analysis, found.nonparametric, found.estimates)
        return table.set_axis(found.index)

    def efficiency(self) -> pd.DataFrame:
        """How much the projection reduced the variance.

        Returns
        -------
        pandas.DataFrame
            ``variance_ratio`` is projected over nonparametric variance. ``best_ratio`` estimates
            the smallest such ratio that any independences among the covariates could give,
            1 - Var(E[phi | X]) / Var(phi). A column per constraint gives the share of the variance
            that it removed.
        """
        found = self._found
        table = comparison.efficiency(found.analysis, found.nonparametric, found.estimates)
        return table.set_axis(found.index)

    def check_independence(self) -> pd.DataFrame:
        """A test of each constraint, with Holm's adjustment.

        Returns
        -------
        pandas.DataFrame
            A row per constraint. ``status`` is "contradicted" if the adjusted p-value is below
            0.01, "doubtful" below 0.05, "vacuous" if the constraint holds by construction,
            "unusable" if a factor in it has no level with five rows, and otherwise "consistent".
        """
        return self._found.analysis.constraint_tests.copy()

    def diagnostics(self) -> Diagnostics:
        """Overlap, balance, the learners and the most influential rows, with plots.

        Returns
        -------
        Diagnostics
            It prints all its tables, and has each as an attribute.
        """
        return Diagnostics(self._found)
