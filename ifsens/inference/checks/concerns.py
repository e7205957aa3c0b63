"""What about a set of estimates should draw a warning."""

from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import label, number, quoted
from ifsens.design.limits import THIN_ARM
from ifsens.errors import (
    DataWarning,
    EstimateWarning,
    IfsensWarning,
    IndependenceWarning,
    OverlapWarning,
)
from ifsens.independence.statement import named_in
from ifsens.inference.analysis import Analysis, TargetAnalysis
from ifsens.inference.checks import clusters
from ifsens.inference.checks.diagnostics import bias_correction, variance_shares
from ifsens.inference.checks.overlap import poor_overlap
from ifsens.inference.combining import by_target
from ifsens.inference.estimates import Estimates
from ifsens.inference.over_copies import pooled_warnings
from ifsens.sensitivity.estimands import ESTIMANDS, possible_range

_LARGEST_CORRECTION = 1.2  # standard errors; its own doubt is then over two thirds of the variance
_LARGEST_SHARE = 2 / 3  # of the variance, from one row
_LARGEST_SHARE_OF_A_NUMBER = 0.9  # in an outcome like earnings, a true value may well pass 2 / 3


def concerns(
    analysis: Analysis, nonparametric: Estimates, estimates: Estimates
) -> list[IfsensWarning]:
    texts: dict[type[IfsensWarning], list[str]] = {
        OverlapWarning: poor_overlap(analysis),
        EstimateWarning: doubts_of_scenarios(analysis, nonparametric, estimates),
        DataWarning: pooled_warnings(map(_of_units, analysis.by_copy))
        + clusters.clusters_too_fine(analysis, estimates),
        IndependenceWarning: _constraints_on_fills(analysis),
    }
    for concern in pooled_warnings(map(_of_outcome, analysis.by_copy)):
        texts.setdefault(type(concern), []).append(str(concern))
    found = [category(text) for category, each in texts.items() for text in each]
    # Any of those would explain a dominant row, and has the better remedy.
    return found or [EstimateWarning(text) for text in _dominant_row(analysis, estimates)]


def doubts_of_scenarios(
    analysis: Analysis, nonparametric: Estimates, estimates: Estimates
) -> list[str]:
    """Whatever is wrong with one target is often wrong with all, and once is enough to say it."""
    parts = analysis.parts
    of_model = map(_doubts_of_model, parts, by_target(estimates.parameters, len(parts)))
    doubts = next(filter(None, of_model), []) or _large_correction(analysis, nonparametric)
    of_values = map(_impossible, parts, np.split(estimates.value, len(parts)))
    return doubts + next(filter(None, of_values), [])


def _of_units(analysis: Analysis) -> list[str]:
    return [
        *clusters.few_units(analysis),
        *clusters.folds_hide_levels(analysis),
        *clusters.levels_too_small_for_a_derivative(analysis),
    ]


def _of_outcome(analysis: Analysis) -> list[IfsensWarning]:
    """What the kind of outcome warns of: in the whole sample, or else in the first such group."""
    for view in (analysis.first_fit, *analysis.first_fit_by_group * bool(analysis.question.groups)):
        if found := list(view.outcome.concerns(view, analysis.question.horizons)):
            return [type(each)(_naming(str(each), view.population.group)) for each in found]
    return []


def _naming(text: str, group: object) -> str:
    return text if group is None else f"{text} (Group {quoted([group])}.)"


def _doubts_of_model(part: TargetAnalysis, parameters: dict[str, Array]) -> list[str]:
    model = part.question.model
    doubts = pooled_warnings(model.check(copy.view, parameters) for copy in part.by_copy)
    return [_naming(text, part.labels.get("group")) for text in doubts]


def _large_correction(analysis: Analysis, nonparametric: Estimates) -> list[str]:
    sizes = bias_correction(analysis, nonparametric)["in_std_errs"].abs()
    if not (sizes > _LARGEST_CORRECTION).any():
        return []
    return [
        f"At {_place(analysis.labels, sizes.idxmax())}, the outcome model is too inaccurate for "
        f"this tilt. Correcting its second-order bias moved the estimate by {sizes.max():.1f} "
        "standard errors, and more bias may remain. Put what you know of the outcome's form in the "
        "formula, add a learner that suits it, or use milder scenarios. See "
        "diagnostics().correction."
    ]


def _dominant_row(analysis: Analysis, estimates: Estimates) -> list[str]:
    """A moderate propensity and a moderate tilt can multiply into one enormous weight."""
    design = analysis.first_fit.design
    if any(copy.design.warnings for copy in analysis.copies) or design.n < 2 * THIN_ARM:
        return []
    shares = variance_shares(analysis, estimates)
    row, entry = np.unravel_index(shares.argmax(), shares.shape)
    is_binary = analysis.first_fit.outcome.is_binary
    if shares[row, entry] <= (_LARGEST_SHARE if is_binary else _LARGEST_SHARE_OF_A_NUMBER):
        return []
    return [
        f"One row, labelled {quoted([design.index[row]])}, gives {shares[row, entry]:.0%} of the "
        f"variance at {_place(analysis.labels, entry // estimates.value.shape[1])}, so the normal "
        "approximation behind that interval is poor. Check it in diagnostics().influential, and "
        "consider a larger clip or milder scenarios."
    ]


def _impossible(part: TargetAnalysis, values: Array) -> list[str]:
    name, design = part.question.estimand, part.view.design
    ranges = np.array([possible_range(name, copy.view.design) for copy in part.by_copy])
    low, high = ranges[:, 0].min(), ranges[:, 1].max()
    if part.question.over_time:
        low, high = np.array([-1, 1]) * part.targets[0].horizon
    slack = 1e-9 * np.ptp(design.y)
    outside = ~((values >= low - slack) & (values <= high + slack))
    if not outside.any():
        return []
    row, column = np.argwhere(outside)[0]
    where = _place(part.question.label_scenarios(pd.DataFrame([part.labels])), row)
    count = f"{outside.any(axis=1).sum()} of {len(values)} scenarios"
    if np.isnan(values[row, column]):
        return [
            f"The {ESTIMANDS[name].label} is undefined in {count}, such as {where}: an arm's "
            "estimated mean is outside its possible range. Use estimand='ate', or milder scenarios."
        ]
    return [
        f"In {count} the result is outside the possible range, {number(low)} to {number(high)}: "
        f"it is {number(values[row, column])} at {where}. Look for extreme weights in "
        "diagnostics(), or use milder scenarios."
    ]


def _constraints_on_fills(analysis: Analysis) -> list[str]:
    named = named_in(*analysis.question.constraints.items)
    if not (filled := sorted(analysis.first_fit.design.filled.keys() & named)):
        return []
    return [
        f"The constraints name {quoted(filled)}, whose missing values were filled in. An "
        "independence that holds for the true values may fail for the filled-in ones, and so bias "
        "the projected estimates. Leave such constraints out, or compare with the nonparametric "
        "estimates."
    ]


def _place(labels: pd.DataFrame, position: Any) -> str:
    """A target and scenario, as in "horizon = 365, gamma = 1"."""
    shown = (
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {label(value)}"
        for name, value in labels.iloc[position].items()
    )
    return ", ".join(shown)
