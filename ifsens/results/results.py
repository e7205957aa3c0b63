"""What `ifsens.fit` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal

import pandas as pd

from ifsens.common.arguments import significance
from ifsens.common.typing import Array, Axes, Numbers
from ifsens.independence.constraints import Constraints, IndependenceLike
from ifsens.inference.conclusions.benchmark import Covariates
from ifsens.inference.description import sample
from ifsens.inference.description.names import qualifier_of_population, read_wording
from ifsens.inference.question import is_auto, read_model, read_target
from ifsens.projection.base import Projection
from ifsens.results.checks import CheckMethods
from ifsens.results.confounding import ConfoundingMethods
from ifsens.results.estimates import EstimateMethods
from ifsens.results.findings import Findings, conclude
from ifsens.results.plots import contours, risks, scenarios
from ifsens.results.plots.choice import TargetChoice
from ifsens.results.report import write_report
from ifsens.results.summary import Report, Summary, summarise
from ifsens.sensitivity import ExponentialTilt
from ifsens.sensitivity.base import SensitivityModel


class _Same:
    def __repr__(self) -> str:
        return "<unchanged>"


_SAME: Any = _Same()


class Results(EstimateMethods, ConfoundingMethods, CheckMethods):
    """Estimates under each scenario of a sensitivity model. They are immutable, and they pickle.

    Series have an entry per scenario, or per scenario and bound. Subgroups, contrasts of several
    arms, and horizons are *targets*: each has every scenario, under the index levels ``group``,
    ``contrast`` and ``horizon``. For a ratio, `params` and `bse` are on its own scale, while tests
    and intervals are computed on the log scale.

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
        asked = question.estimand + qualifier_of_population(self._found.analysis, " in ")
        return f"<Results: {question.model.title}, {asked}>\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    # In words

    def summary(self, alpha: float = 0.05) -> Summary:
        """The nonparametric and projected estimates, and what they mean in words.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        Summary
            It prints as text, and has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` and
            ``as_csv``.
        """
        return summarise(self._found, significance(alpha))

    def report(
        self,
        benchmarks: Covariates | None = None,
        alpha: float = 0.05,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
    ) -> Report:
        """Tables, figures and text for a paper, following the STROBE and TARGET checklists.

        It has the flow of rows, the baseline table and the outcomes by arm; the unadjusted and the
        adjusted estimates; the tipping point of each sensitivity model, and the E-value; overlap
        and balance; the assumptions; and a methods paragraph with references. What does not apply
        is left out, with the reason. Nothing that is already fitted is fitted again.

        Parameters
        ----------
        benchmarks : str, list or dict, optional
            Covariates to put on the scale of each measure, as in `benchmark`. Each costs one
            refit, which the models share.
        alpha : float, default 0.05
            One minus the confidence level.
        labels : dict, optional
            The name to show for a column, or for the outcome as the formula has it.
        digits : int, optional
            Decimals of the estimates. By default they suit the standard errors.

        Returns
        -------
        Report
            It prints as text and shows itself in a notebook. ``save`` writes a whole document with
            figures, and ``tables`` has the data frames.
        """
        wording = read_wording(self._found.analysis, labels, digits)
        return write_report(self._found, benchmarks, significance(alpha), wording)

    def baseline(self) -> pd.DataFrame:
        """The covariates by arm, as the first table of a paper shows them.

        Returns
        -------
        pandas.DataFrame
            A row for each numeric covariate and each level of a factor. Under each arm are the
            ``mean`` and ``sd``, or the ``count`` and ``percent``, and how many are ``missing`` or
            were imputed. Under ``smd`` is the standardised mean difference ``before`` and ``after``
            weighting. Counts are unweighted, and all else uses the sampling weights.
        """
        return sample.baseline(self._found.analysis)

    # Other results from the same fit

    @property
    def nonparametric(self) -> Results:
        """The same results without the projection."""
        return Results(self._found.unprojected)

    def reanalyze(
        self,
        gamma: Numbers | Literal["auto"] | None = None,
        *,
        sensitivity: SensitivityModel | None = None,
        estimand: str | None = None,
        population: str | None = None,
        independence: IndependenceLike = _SAME,
        projection: str | Projection | None = None,
        horizon: Numbers | timedelta | Sequence[timedelta] | None = None,
    ) -> Results:
        """Change the analysis without refitting the learners. Omitted arguments are unchanged.

        A nuisance function that the first analysis did not need is fitted now. An example is the
        conditional distribution of a continuous outcome, after an analysis of bounds.

        Parameters
        ----------
        gamma : float, array-like or "auto", optional
            New gammas, each common to both arms. A tilt keeps its function and its deltas.
        sensitivity : ExponentialTilt, OmittedVariable or MarginalSensitivity, optional
            Another model, in place of ``gamma``.
        estimand, population : str, optional
            As in `fit`. After ``estimand="ato"``, asking for ``"ate"``, ``"att"`` or ``"atc"``
            no longer uses the overlap population.
        independence : optional
            As in `fit`. None removes the constraints.
        projection : str, SieveProjection or SuperLearnerProjection, optional
            As in `fit`.
        horizon : float or array-like, optional
            New times, for a time to event.

        Returns
        -------
        Results
        """
        analysis = self._found.analysis
        estimand, population = read_target(estimand, population, analysis.question)
        question = replace(analysis.question, estimand=estimand, population=population)
        if gamma is not None or sensitivity is not None:
            model = read_model(gamma, sensitivity, question.estimand)
            if gamma is not None and isinstance(question.model, ExponentialTilt):
                model = question.model.with_gammas(model)
            question = replace(question, model=model)
        if independence is not _SAME or not self._found.is_projected:
            spec = None if independence is _SAME else independence
            question = replace(question, constraints=analysis.read_constraints(spec))
        if projection is not None:
            question = replace(question, projection=projection)
        if horizon is not None:
            question = replace(question, horizons=analysis.read_horizons(horizon))
        return Results(conclude(analysis.ask(question), is_auto(gamma)))

    def by(self, groups: str) -> Results:
        """The results within subgroups, from the learners already fitted.

        Propensities are clipped, weights balanced and checks run within each group.

        Parameters
        ----------
        groups : str
            A covariate, or an expression of covariates such as ``"cut(age, c(0, 50, 99))"``. It
            replaces any earlier grouping.

        Returns
        -------
        Results
            With ``group`` as the first label of every entry.

        Examples
        --------
        >>> import ifsens
        >>> data = ifsens.datasets.load_lalonde()
        >>> res = ifsens.fit("I(re78 > 0) ~ treat | age + nodegr", data, learners="glm")
        >>> res.by("nodegr").to_frame()["group"].tolist()
        ['0', '1']
        >>> res.by("age >= 25").homogeneity().columns.tolist()
        ['statistic', 'df', 'p_value']
        """
        analysis = self._found.analysis.by(groups)
        if not self._found.is_projected:
            analysis = analysis.ask(replace(analysis.question, constraints=Constraints()))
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
            One minus the confidence level.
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
            One minus the confidence level.
        benchmarks : pandas.DataFrame, optional
            What `benchmark` returns, to be marked. The legend names any that are not estimable.
        target : str, float or dict, optional
            Show only this group, contrast or horizon, as in `plot`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or a flat array of them if there are several panels.
        """
        null = self._found.estimand.working_null(null)
        alpha = significance(alpha)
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
            One minus the confidence level.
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
