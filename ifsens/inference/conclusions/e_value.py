"""The estimate without hidden confounding, and its E-value (VanderWeele and Ding, 2017)."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.tipping import QUANTITIES
from ifsens.outcomes.base import View
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import Quantities
from ifsens.sensitivity.estimands import ARM_NUISANCES, ESTIMANDS, contrast
from ifsens.sensitivity.omitted import ShortEstimate

_LOG_RATIO_PER_SD = 0.91  # the approximate log risk ratio of a standardised difference of 1


class _RiskRatio(ExponentialTilt):
    """Reports the log risk ratio in the estimand's population, without any tilt."""

    def needs(self, estimand: str) -> set[str]:
        return {*ARM_NUISANCES, "laws"}

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        def value(name: str) -> Array:
            return contrast(name, means["mean0"], means["mean1"], means)

        if estimand == "att":
            risk0 = value("implied0")
            risk1 = risk0 + value("att")
        elif estimand == "atc":
            risk1 = value("implied1")
            risk0 = risk1 - value("atc")
        else:
            risk0 = value("mean0")
            risk1 = value("mean1")
        return {"estimate": np.log(risk1) - np.log(risk0)}


def unconfounded(analysis: Analysis) -> Analysis:
    """The analysis at one scenario: no confounding, and outcomes missing at random."""
    question = analysis.question
    model = ShortEstimate() if isinstance(question.model, OmittedVariable) else ExponentialTilt(0)
    return replace(analysis, question=replace(question, model=model))


def e_values(analysis: Analysis, project: bool, alpha: float) -> list[pd.Series]:
    """For each target, the E-value of the estimate and of the limit nearer to no effect."""
    estimate, lower, upper = log_risk_ratios(analysis, project, alpha).T
    nearer = np.clip(0, lower, upper)  # 0 itself if the interval covers it
    values = e_value(np.column_stack([estimate, nearer]))
    index = pd.Index(QUANTITIES, name="quantity")
    return [pd.Series(row, index, name="e_value") for row in values]


def e_value(log_ratio: Array) -> Array:
    """RR + sqrt(RR (RR - 1)), after inverting a ratio below 1."""
    ratio = np.exp(np.abs(log_ratio))
    return ratio + np.sqrt(ratio * (ratio - 1))


def e_value_benchmark(analysis: Analysis, covariates: Collection[str]) -> Array:
    """For each target, the E-value of the factor by which the covariates move the risk ratio."""
    fits = analysis.refit_without(()), analysis.refit_without(covariates)
    with_all, without = (log_risk_ratios(each, False, 0.05)[:, 0] for each in fits)
    return e_value(with_all - without)


def is_approximate(analysis: Analysis) -> bool:
    """Whether the risk ratio has to be approximated from a standardised difference."""
    return not analysis.first_fit.outcome.is_binary and analysis.question.estimand != "rr"


def log_risk_ratios(analysis: Analysis, project: bool, alpha: float) -> Array:
    """(targets, 3): the log risk ratio without confounding, and its confidence limits."""
    _check_estimand(analysis)
    if not is_approximate(analysis):
        estimates = analysis.ask(replace(analysis.question, model=_RiskRatio(0))).estimate(project)
        return np.column_stack([estimates.value, estimates.limits(alpha)])
    estimates = unconfounded(analysis).estimate(project)
    differences = np.column_stack([estimates.value, estimates.limits(alpha)])
    variances = [np.mean([_variance(c.view) for c in part.by_copy]) for part in analysis.parts]
    return _LOG_RATIO_PER_SD * differences / np.sqrt(variances)[:, None]


def _variance(view: View) -> float:
    """Of the observed outcomes in the population, with all arms together."""
    return float(np.cov(view.design.y, aweights=view.weights * view.outcome.observed))


def _check_estimand(analysis: Analysis) -> None:
    name, design = analysis.question.estimand, analysis.first_fit.design
    if ESTIMANDS[name].over_time:
        reason, remedy = "it is no ratio of risks", "reanalyze(estimand='rr') for the risks'"
    elif ESTIMANDS[name].kind == "mean":
        reason, remedy = "it is no effect", "reanalyze(estimand='ate') first"
    elif not design.n_arms:
        reason, remedy = "the treatment has no two arms to compare", "robustness_value()"
    elif name == "plm" and design.outcome.binary:
        reason, remedy = "it gives no ratio of risks", "reanalyze(gamma=0, estimand='rr') first"
    else:
        return
    raise InputError(f"There is no E-value for estimand={name!r}, since {reason}. Use {remedy}.")
