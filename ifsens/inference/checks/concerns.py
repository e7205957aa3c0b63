"""What about a set of estimates should draw a warning."""

from __future__ import annotations

from typing import Any

import numpy as np

from ifsens._units import effective_size
from ifsens._wording import number, quoted
from ifsens.design.limits import THIN_ARM
from ifsens.errors import DataWarning, EstimateWarning, IfsensWarning, OverlapWarning
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import bias_correction, variance_shares
from ifsens.inference.checks.overlap import poor_overlap
from ifsens.inference.estimates import Estimates
from ifsens.sensitivity.estimands import ESTIMANDS, possible_range

Concern = tuple[str, type[IfsensWarning]]

_FEW_CLUSTERS, _FEW_IN_ARM = 30, 12
_LARGEST_CORRECTION = 1  # in standard errors
_LARGEST_SHARE = 2 / 3  # of the variance, from one row


def concerns(analysis: Analysis, plain: Estimates, estimates: Estimates) -> list[Concern]:
    """Everything about these estimates that should draw a warning."""
    model, design = analysis.question.model, analysis.design
    found: list[Concern] = [(text, OverlapWarning) for text in poor_overlap(analysis)]
    doubts = model.check(design, analysis.splits[0], estimates.parameters)
    doubts = doubts or _large_correction(analysis, plain)
    doubts += _impossible(analysis, estimates)
    found += [(text, EstimateWarning) for text in doubts]
    found += [(text, DataWarning) for text in _few_units(analysis)]
    # Any of those would explain a dominant row, and has the better remedy.
    return found or [(text, EstimateWarning) for text in _dominant_row(analysis, estimates)]


def _large_correction(analysis: Analysis, plain: Estimates) -> list[str]:
    sizes = bias_correction(analysis, plain)["in_std_errs"].abs()
    if not (sizes > _LARGEST_CORRECTION).any():
        return []
    return [
        f"At {_scenario(analysis, sizes.idxmax())}, correcting the tilt's second-order bias moved "
        f"the estimate by {sizes.max():.1f} standard errors. The correction is itself rough, so "
        "the interval may be too short. Put what you know of the outcome's form in the formula, "
        "add a learner that suits it, or use milder scenarios. See diagnostics().correction."
    ]


def _dominant_row(analysis: Analysis, estimates: Estimates) -> list[str]:
    """A moderate propensity and a moderate tilt can multiply into one enormous weight.

    Only a binary outcome is checked: in one like earnings, a dominant row may be a true value.
    """
    if not analysis.design.outcome.binary or analysis.design.n < 2 * THIN_ARM:
        return []
    shares = variance_shares(analysis, estimates)
    row, entry = np.unravel_index(shares.argmax(), shares.shape)
    if shares[row, entry] <= _LARGEST_SHARE:
        return []
    return [
        f"One row, labelled {quoted([analysis.design.index[row]])}, gives "
        f"{shares[row, entry]:.0%} of the variance at "
        f"{_scenario(analysis, entry // estimates.value.shape[1])}, so the estimate is far from "
        "normal there. Check it in diagnostics().influential, and consider a larger clip or "
        "milder scenarios."
    ]


def _scenario(analysis: Analysis, position: Any) -> str:
    values = analysis.question.model.scenarios.iloc[position]
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _few_units(analysis: Analysis) -> list[str]:
    """Clusters and uneven weights can leave an arm far thinner than its count of rows."""
    design, units = analysis.design, analysis.units
    ending = "Standard errors then tend to be much too small: read the intervals as optimistic."
    if design.cluster is not None and units.count < _FEW_CLUSTERS:
        return [f"There are only {units.count} clusters. {ending}"]
    if design.cluster is None and design.weights is None:
        return []
    groups = {"sample": np.ones(design.n)}
    if design.treatment.binary:
        groups = {"control arm": 1 - design.t, "treated arm": design.t}
    size, name = min((effective_size(units.totals(v[:, None])[:, 0]), k) for k, v in groups.items())
    text = f"With its weights or clusters, the {name} is worth only {size:.0f} independent units."
    return [f"{text} {ending}"] if size < _FEW_IN_ARM else []


def _impossible(analysis: Analysis, estimates: Estimates) -> list[str]:
    name, values = analysis.question.estimand, estimates.value
    low, high = possible_range(name, analysis.design)
    slack = 1e-9 * np.ptp(analysis.design.y)
    outside = ~((values >= low - slack) & (values <= high + slack))
    if not outside.any():
        return []
    row, column = np.argwhere(outside)[0]
    where = _scenario(analysis, row)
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
