"""What `ifsens.fit` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ifsens._arguments import seed_from, significance, whole_number
from ifsens._typing import Array, Numbers
from ifsens.design import caller_namespace
from ifsens.errors import InputError
from ifsens.inference import joint
from ifsens.inference.benchmark import benchmark
from ifsens.inference.checks import comparison
from ifsens.inference.checks.diagnostics import arm_means, kept_rows, learner_table
from ifsens.inference.checks.homogeneity import homogeneity
from ifsens.inference.question import is_auto, read_constraints, read_horizons, read_model
from ifsens.inference.tipping import tipping_points
from ifsens.projection.base import sweep_table
from ifsens.results import tables
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.findings import Findings, conclude
from ifsens.results.narrative import summarise
from ifsens.results.plots import contours, risks, scenarios
from ifsens.results.plots.choice import TargetChoice
from ifsens.results.summary import Summary
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import SensitivityModel
from ifsens.sensitivity.estimands import read_estimand

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Same:
    def __repr__(self) -> str:
        return "<unchanged>"


_SAME: Any = _Same()


class Results:
    """Estimates under each scenario of a sensitivity model. They are immutable, and they pickle.

    Series have an entry per scenario, or per scenario and bound. For a ratio, `params` and `bse`
    are on its own scale, while tests and intervals are worked on the log scale.

    Examples
    --------
    >>> import ifsens
    >>> data = ifsens.datasets.load_lalonde()
    >>> res = ifsens.fit("I(re78 > 0) ~ treat | age + educ", data, [-1, 0, 1], learners="glm")
    >>> list(res.to_frame())
    ['gamma', 'estimate', 'std_err', 'ci_lower', 'ci_upper', 'p_value']
    >>> res.reanalyze(gamma=0, estimand="rr").params.round(1).tolist()
    [1.2]
    """

    __slots__ = ("_found",)
    _found: Findings

    def __init__(self, found: Findings) -> None:
        object.__setattr__(self, "_found", found)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. reanalyze() gives new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        question = self._found.analysis.question
        return f"<Results: {question.model.title}, {question.estimand}>\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    # Estimates

    @property
    def nobs(self) -> int:
        """The number of rows used; after trimming, those that are left."""
        return int(kept_rows(self._found.analysis).sum())

    @property
    def df_resid(self) -> float | pd.Series:
        """The degrees of freedom of the intervals, which are infinite where those are normal.

        It is a Series like `params` where they differ, as among subgroups or after imputation.
        """
        df = self._found.estimates.df
        if df is None:
            return np.inf
        return float(df.flat[0]) if (df == df.flat[0]).all() else self._series(df, "df")

    @property
    def params(self) -> pd.Series:
        """The estimates, or the bounds."""
        return self._series(self._found.scale.shown(self._found.estimates.value), "estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(tables.standard_errors(self._found), "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Normal statistics against zero, or against one for a ratio."""
        return self._series(joint.z_statistics(self._found.estimates), "z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._series(joint.p_values(self._found.estimates), "p_value")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """A two-sided interval for each entry of `params`; for bounds, see also `to_frame`."""
        return tables.intervals(self._found, significance(alpha))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        found = self._found
        matrix = joint.covariance(found.estimates, found.analysis.units)
        return pd.DataFrame(matrix * np.outer(found.slope, found.slope), found.index, found.index)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per scenario. Limits beyond bounds are one-sided, each at level ``1 - alpha``."""
        return tables.scenario_table(self._found, significance(alpha))

    def conf_band(
        self, alpha: float = 0.05, draws: int = 20_000, random_state: Any = 0
    ) -> pd.DataFrame:
        """Limits that hold at all scenarios at once, by a multiplier bootstrap."""
        draws, seed = whole_number("draws", draws, 100), seed_from(random_state)
        return tables.band(self._found, significance(alpha), draws, seed)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The nonparametric and projected estimates, and what they mean in words."""
        return summarise(self._found, significance(alpha))

    # What they were made from

    @property
    def nonparametric(self) -> Results:
        """The same results without the projection."""
        return Results(self._found.unprojected)

    @property
    def influence(self) -> pd.DataFrame:
        """Centred influence values, times any weights scaled to mean one; averaged over repeats."""
        found = self._found
        values = found.estimates.influence * found.analysis.units.weights[:, None] * found.slope
        return pd.DataFrame(values, found.analysis.design.index.copy(), found.index)

    @property
    def nuisances(self) -> pd.DataFrame:
        """The out-of-fold predictions used, with a column level for any repeats."""
        return tables.nuisance_table(self._found.analysis)

    @property
    def learners(self) -> pd.DataFrame:
        """Each learner's cross-validated risk and weight, averaged over folds."""
        return learner_table(self._found.analysis)

    @property
    def components(self) -> pd.DataFrame:
        """For omitted variable bounds, the short estimate ``theta``, ``sigma2`` and ``nu2``."""
        return self._found.by_target(tables.components)

    @property
    def sweeps(self) -> pd.DataFrame:
        """The history of Algorithm 1, a row per sweep; empty for the sieve."""
        history = self._found.estimates.sweeps
        table = sweep_table([sweep for *_, sweep in history]).rename(columns={"column": "scenario"})
        table.insert(0, "quantity", [quantity for quantity, *_ in history])
        table.insert(2, "repeat", [repeat for _, repeat, _ in history])
        return table

    # Whether to trust them

    def hausman(self) -> pd.DataFrame:
        """Test that the projection left the estimand alone; ``note`` explains any NaN."""
        found = self._found
        table = comparison.hausman(found.analysis, found.plain, found.estimates)
        return table.set_axis(found.index)

    def efficiency(self) -> pd.DataFrame:
        """What the projection gained.

        ``variance_ratio`` is projected over nonparametric variance. ``best_ratio`` estimates the
        least that any independences among the covariates could reach, 1 - Var(E[phi | X]) /
        Var(phi). A column per constraint gives the share of the variance that it removed.
        """
        found = self._found
        table = comparison.efficiency(found.analysis, found.plain, found.estimates)
        return table.set_axis(found.index)

    def check_independence(self) -> pd.DataFrame:
        """A test of each constraint, with Holm's adjustment.

        ``status`` is "contradicted" below an adjusted 0.01, "doubtful" below 0.05, "vacuous" if
        the constraint holds by construction, "unusable" if a factor in it has no level of five
        rows, and otherwise "consistent".
        """
        return self._found.analysis.checks.copy()

    def homogeneity(self) -> pd.DataFrame:
        """Per scenario, a Wald test that the subgroups' effects, or the arms, do not differ.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, its ``df``, and the ``p_value``. Ratios are compared on the log scale.
        """
        return homogeneity(self._found.analysis, self._found.estimates, self._found.index)

    def diagnostics(self) -> Diagnostics:
        """Overlap, balance, the learners and the most influential rows, with plots."""
        return Diagnostics(self._found)

    # Choosing and interpreting the sensitivity values

    def arm_means(self) -> pd.DataFrame:
        """Each arm's observed mean, beside the unobserved means that each scenario implies.

        ``implied0`` is E[Y(0) | T = 1], ``implied1`` is E[Y(1) | T = 0], and ``mean0`` and
        ``mean1`` are E[Y(0)] and E[Y(1)]. For their intervals, give one to `reanalyze` as estimand.
        """
        found = self._found
        by_target = [arm_means(part.analysis, found.is_projected) for part in found.parts]
        return pd.concat(by_target).set_axis(found.index)

    def tipping_point(self, null: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The least confounding at which the estimate, and its confidence limit, reach ``null``.

        The tilt is searched both ways along gamma1 = gamma0 ("common") and gamma1 = -gamma0
        ("opposed"). Where there is none, the row is NaN and its note says how far the search
        went. ``null`` defaults to no effect.
        """
        found = self._found
        null, alpha = found.scale.null(null), significance(alpha)
        return found.by_target(
            lambda part: tipping_points(part.analysis, part.is_projected, null, alpha)
        )

    def robustness_value(self, null: float | None = None, alpha: float = 0.05) -> pd.Series:
        """The common cf_y = cf_d, at rho = 1, that takes a bound, and its limit, to ``null``."""
        if not isinstance(self._found.analysis.question.model, OmittedVariable):
            raise InputError("Robustness values belong to OmittedVariable. Use tipping_point().")
        return (
            self.tipping_point(null, alpha)["cf_y"]
            .droplevel("direction")
            .rename("robustness_value")
        )

    def benchmark(self, covariates: Any, k: Any = 1, alpha: float = 0.05) -> pd.DataFrame:
        """The scenario that a confounder ``k`` times as strong as observed covariates amounts to.

        Each covariate is left out in turn, and the learners are refitted on the same folds. A
        list within the list, or a dict of lists, leaves out groups. The last columns are the
        results at that scenario. If nuisances were supplied, both fits use the learners.
        """
        found, alpha = self._found, significance(alpha)
        by_target = zip(found.parts, benchmark(found.analysis, covariates, k), strict=True)
        return found.stacked([tables.at_benchmarks(*each, alpha) for each in by_target])

    def reanalyze(
        self,
        gamma: Any = None,
        *,
        sensitivity: Any = None,
        estimand: str | None = None,
        independence: Any = _SAME,
        projection: Any = None,
        horizon: Numbers | None = None,
    ) -> Results:
        """Ask another question of the learners already fitted. What is not given stays as it was.

        ``independence=None`` removes the constraints. A nuisance that the first question did not
        need, such as the law of a continuous outcome after a bounds analysis, is fitted now.
        """
        analysis = self._found.analysis
        question = analysis.question
        if estimand is not None:
            question = replace(question, estimand=read_estimand(estimand))
        if gamma is not None or sensitivity is not None:
            model = read_model(gamma, sensitivity, question.estimand)
            if gamma is not None and isinstance(question.model, ExponentialTilt):
                model = question.model.with_gammas(model)
            question = replace(question, model=model)
        if independence is not _SAME or not self._found.is_projected:
            spec = None if independence is _SAME else independence
            question = replace(question, constraints=read_constraints(spec, analysis.design))
        if projection is not None:
            question = replace(question, projection=projection)
        if horizon is not None:
            question = replace(question, horizons=read_horizons(horizon))
        return Results(conclude(analysis.ask(question), is_auto(gamma)))

    def by(self, groups: str) -> Results:
        """The results within subgroups, from the learners already fitted.

        Parameters
        ----------
        groups : str
            A covariate, or an expression of covariates such as ``"cut(age, c(0, 50, 99))"``. It
            replaces any earlier grouping.

        Returns
        -------
        Results
            With ``group`` as the first label of every entry.
        """
        analysis = self._found.analysis.by(groups, caller_namespace())
        if not self._found.is_projected:
            unconstrained = read_constraints(None, analysis.design)
            analysis = analysis.ask(replace(analysis.question, constraints=unconstrained))
        return Results(conclude(analysis))

    # Plots

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        alpha: float = 0.05,
        band: bool = False,
        *,
        target: TargetChoice = None,
    ) -> Axes | Array:
        """Draw the estimates and their intervals.

        They run against the sensitivity parameter, or against the horizon if there are several.
        One scenario gives a forest plot, and a grid of two parameters gives `plot_contour`.
        Subgroups and contrasts are the rows of a forest plot, and otherwise get a panel each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw; by default, in a new figure. Give one for each panel, or a single one
            to overlay the panels in it.
        alpha : float, default 0.05
            One less the confidence level.
        band : bool, default False
            Draw the limits of `conf_band`, which hold for all scenarios and targets at once. A
            grid is then not drawn as contours.
        target : str, float or dict, optional
            Show only this group, contrast or horizon, as in ``"f"`` or
            ``{"group": "f", "horizon": 365}``.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or a flat array of them if there are several panels.
        """
        return scenarios.plot_estimates(self._found, ax, significance(alpha), band, target)

    def plot_contour(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        null: float | None = None,
        alpha: float = 0.05,
        benchmarks: pd.DataFrame | None = None,
        *,
        target: TargetChoice = None,
    ) -> Axes | Array:
        """Draw contours over two parameters, and where the estimate and its limit reach ``null``.

        The parameters are cf_d and cf_y, or gamma0 and gamma1, or gamma and delta if delta was
        given. Each subgroup, contrast and horizon gets a panel.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw; by default, in a new figure. Give one for each panel.
        null : float, optional
            By default, no effect.
        alpha : float, default 0.05
            One less the confidence level.
        benchmarks : pandas.DataFrame, optional
            What `benchmark` returns, to be marked. The legend names any that are not estimable.
        target : str, float or dict, optional
            Show only this group, contrast or horizon, as in `plot`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or a flat array of them if there are several panels.
        """
        null, alpha = self._found.scale.null(null), significance(alpha)
        return contours.plot_contour(self._found, null, alpha, benchmarks, ax, target)

    def plot_risks(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        scenario: float | SensitivityModel | None = None,
        alpha: float = 0.05,
        band: bool = False,
        *,
        target: TargetChoice = None,
    ) -> Axes | Array:
        """Draw every arm's adjusted risk over the whole population, up to the last horizon.

        It needs a ``Surv`` outcome, and uses the hazards already fitted. Each subgroup gets a
        panel.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw; by default, in a new figure. Give one for each panel, or a single one
            to overlay the panels in it.
        scenario : float, ExponentialTilt or MarginalSensitivity, optional
            A model with one scenario, or a value of these results' first parameter: gamma, gamma0
            or the odds ratio. By default their only scenario, or else no confounding.
        alpha : float, default 0.05
            One less the confidence level.
        band : bool, default False
            Make the limits hold for all times, arms and subgroups at once.
        target : str, optional
            Show only this subgroup.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or a flat array of them if there are several panels.
        """
        return risks.plot_risks(self._found, ax, scenario, significance(alpha), band, target)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.ravel(), self._found.index, name=name, copy=True)
