"""The E-value (VanderWeele and Ding, 2017)."""

from collections.abc import Collection
from itertools import product

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis, TargetAnalysis
from ifsens.inference.conclusions.effects import of_measure, unconfounded
from ifsens.inference.conclusions.tipping import QUANTITIES
from ifsens.outcomes.base import View

_LOG_RATIO_PER_SD = 0.91  # the approximate log risk ratio of a standardised difference of 1


def e_values(analysis: Analysis, project: bool, alpha: float) -> list[pd.Series]:
    """For each target, the E-value of the estimate and of the limit nearer to no effect."""
    estimate, lower, upper = log_risk_ratios(analysis, project, alpha).T
    nearer = np.clip(0, lower, upper)  # 0 itself if the interval covers it
    # With few events, the ratio's interval can disagree with the one shown on whether there is an
    # effect. The limit is then Miettinen's test-based one, from the interval shown.
    shown = unconfounded(analysis).estimate(project)
    share_left = np.clip(0, *shown.limits(alpha).T) / np.where(shown.value, shown.value, 1)[:, 0]
    nearer = np.where((share_left == 0) == (nearer == 0), nearer, estimate * share_left)
    values = e_value(np.column_stack([estimate, nearer]))
    values[[bool(why_undefined(part)) for part in analysis.parts] | np.isnan(estimate)] = np.nan
    index = pd.Index(QUANTITIES, name="quantity")
    return [pd.Series(row, index, name="e_value") for row in values]


def why_undefined(part: TargetAnalysis) -> str:
    """The arm that has no events, if any. Its estimated risk is then only noise about 0."""
    for view, arm in product((copy.view for copy in part.by_copy), (0, 1)):
        if view.outcome.is_binary and not view.design.y[view.observed_in(arm)].any():
            name = (view.design.treatment.labels or ())[arm] if "contrast" in part.labels else ""
            return f"the {name or view.design.arm_names[arm]} arm has no events"
    return ""


def missing_e_values(analysis: Analysis, values: list[pd.Series]) -> list[str]:
    """A sentence for each reason why some of these E-values are NaN."""
    pairs = zip(analysis.parts, values, strict=True)
    parts = (part for part, each in pairs if each.isna().any())
    reasons = (why_undefined(part) or "an arm's estimated risk is not positive" for part in parts)
    return [
        f"There is no E-value where {reason}, since the risk ratio is then undefined."
        for reason in dict.fromkeys(reasons)
    ]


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
        estimates = of_measure(analysis, "rr").estimate(project)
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
    if analysis.estimand.over_time:
        reason, remedy = "it is not a ratio of risks", "reanalyze(estimand='rr') first"
    elif analysis.estimand.kind == "mean":
        reason, remedy = "it is a mean, not an effect", "reanalyze(estimand='ate') first"
    elif not design.n_arms:
        reason, remedy = "the treatment is continuous", "robustness_value()"
    elif name == "plm" and design.outcome.binary:
        reason, remedy = "it gives no ratio of risks", "reanalyze(gamma=0, estimand='rr') first"
    else:
        return
    raise InputError(f"There is no E-value for estimand={name!r}, since {reason}. Use {remedy}.")
