"""The members of `Results` that say how much confounding matters, and how much is plausible."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ifsens.common.arguments import significance
from ifsens.common.typing import Numbers
from ifsens.errors import EstimateWarning, warn
from ifsens.inference.conclusions.arm_means import arm_means
from ifsens.inference.conclusions.benchmark import Covariates, benchmark
from ifsens.inference.conclusions.e_value import e_values, missing_e_values
from ifsens.inference.conclusions.tipping import tipping_points
from ifsens.results import tables
from ifsens.results.findings import Findings
from ifsens.sensitivity import OmittedVariable


class ConfoundingMethods:
    __slots__ = ()
    _found: Findings

    def tipping_point(self, null: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The least confounding at which the estimate, and its confidence limit, reach ``null``.

        For the tilt, positive and negative values are searched along gamma1 = gamma0 ("common")
        and gamma1 = -gamma0 ("opposed"). If outcomes are missing, delta is searched too; each of
        gamma and delta is held at 0 while the other varies. For the other models, the search is for
        where the bound nearer to ``null``, and its one-sided confidence limit, reach it.

        Parameters
        ----------
        null : float, optional
            The value to be reached. By default no effect: 0, or 1 for a ratio.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The scenario, by target, ``direction`` and ``quantity``. A tilt also has its
            ``odds_ratio`` for a binary outcome. For a continuous one it has the ``shift`` of the
            unobserved outcomes' mean, in the outcome's units, and the ``odds_ratio_per_sd``. Where
            no tipping point is found the row is NaN, and its ``note`` says how far the search went.
            The opposed ``shift`` needs no tilt, and is still given. The note also says if a few
            extreme outcomes had to be left untilted.
        """
        found = self._found
        null = found.estimand.working_null(null)
        alpha = significance(alpha)
        parts = found.analysis.parts
        return found.stacked([tipping_points(p, found.is_projected, null, alpha) for p in parts])

    def robustness_value(self, null: float | None = None, alpha: float = 0.05) -> pd.Series:
        r"""The share of residual variation that a confounder must explain to reach ``null``.

        It is the value of cf_y = cf_d, at rho = 1, at which a bound, or its confidence limit,
        equals ``null``. For the bound itself, with
        :math:`f = |\theta - null| / \sqrt{\sigma^2 \nu^2}`, it is

        .. math:: RV = (\sqrt{f^4 + 4 f^2} - f^2) / 2.

        It belongs to the omitted variable model, whichever model was fitted.

        Parameters
        ----------
        null : float, optional
            The value to be reached. By default no effect: 0, or 1 for a ratio.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.Series
            ``estimate`` and ``limit``, for each target.

        References
        ----------
        Chernozhukov, V., Cinelli, C., Newey, W., Sharma, A. and Syrgkanis, V. Long story short:
        omitted variable bias in causal machine learning. arXiv:2112.13398.
        """
        found, alpha = self._found, significance(alpha)
        analysis, question = found.analysis, found.analysis.question
        if not isinstance(question.model, OmittedVariable):
            # A ratio is 1 exactly where the difference is 0, so the two share a robustness value.
            is_ratio = found.estimand.is_ratio and found.estimand.working_null(null) == 0
            estimand, null = ("ate", None) if is_ratio else (question.estimand, null)
            analysis = analysis.ask(
                replace(question, model=OmittedVariable(0, 0), estimand=estimand)
            )
        null = analysis.estimand.working_null(null)
        tables = [tipping_points(part, found.is_projected, null, alpha) for part in analysis.parts]
        return found.stacked(tables)["cf_y"].droplevel("direction").rename("robustness_value")

    def e_value(self, alpha: float = 0.05) -> pd.Series:
        r"""The risk ratio, with both treatment and outcome, needed to explain the effect away.

        .. math:: E = RR + \sqrt{RR (RR - 1)}

        RR is the risk ratio at no confounding, whatever scenarios were asked for, inverted if it
        is below 1. For ``"att"`` and ``"atc"`` it is the ratio within that arm. For a continuous
        outcome it is approximated by exp(0.91 d), where d is the difference divided by the
        outcome's standard deviation; but ``estimand="rr"`` uses the ratio of means. An E-value is
        not on the scale of exp(gamma).

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.Series
            ``estimate`` and ``limit``, for each target. The limit is the one nearer to 1, and its
            E-value is 1 exactly if the estimand's interval covers no effect. Both are NaN, with a
            warning, if an arm has no events.

        Raises
        ------
        InputError
            For a restricted mean, an arm's mean, a continuous treatment, or ``"plm"`` with a
            binary outcome.

        References
        ----------
        VanderWeele, T. J. and Ding, P. (2017). Sensitivity analysis in observational research:
        introducing the E-value. Annals of Internal Medicine 167, 268-274.
        """
        found = self._found
        by_target = e_values(found.analysis, found.is_projected, significance(alpha))
        for text in missing_e_values(found.analysis, by_target):
            warn(f"{text} Use tipping_point(), which needs no ratio.", EstimateWarning)
        return found.stacked([values.to_frame() for values in by_target])["e_value"]

    def arm_means(self, conf_int: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's observed mean, beside the unobserved means that each scenario implies.

        Parameters
        ----------
        conf_int : bool, default False
            Add each mean's ``_std_err``, ``_ci_lower`` and ``_ci_upper``.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``observed0`` is E[Y | T = 0], ``implied0`` is E[Y(0) | T = 1] and ``mean0`` is
            E[Y(0)]; likewise for arm 1. All three include the rows with missing outcomes, under
            the scenario's delta.
        """
        found, level = self._found, significance(alpha) if conf_int else None
        by_target = [arm_means(part, found.is_projected, level) for part in found.analysis.parts]
        return pd.concat(by_target).set_axis(found.index)

    def benchmark(
        self, covariates: Covariates, k: Numbers = 1, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The sensitivity parameters of a confounder ``k`` times as strong as a covariate.

        Each covariate is left out in turn, and the learners are refitted on the same folds. If
        nuisances were supplied, both fits use the learners. After trimming, both learn from the
        rows that were kept.

        Parameters
        ----------
        covariates : str, list or dict
            A covariate's name, or several. A list within the list, or a dict of lists, makes
            groups that are left out together.
        k : float or array-like, default 1
            Multiples of the covariates' strength.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            By target, ``benchmark`` and ``k``: the scenario, the results at that scenario, and a
            ``note`` on any that could not be estimated.
        """
        found, alpha = self._found, significance(alpha)
        by_target = zip(found.analysis.parts, benchmark(found.analysis, covariates, k), strict=True)
        return found.stacked([tables.at_benchmarks(found, *each, alpha) for each in by_target])
