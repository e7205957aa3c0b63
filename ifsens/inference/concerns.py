"""What about a set of estimates should draw a warning."""

from __future__ import annotations

from typing import Any

import numpy as np

from ifsens.design.limits import THIN_ARM
from ifsens.design.units import effective_size
from ifsens.design.wording import number, quoted
from ifsens.errors import DataWarning, EstimateWarning, IfsensWarning, OverlapWarning
from ifsens.inference.analysis import Analysis
from ifsens.inference.diagnostics import balancing_weights, variance_shares
from ifsens.inference.estimates import Estimates
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS, possible_range

Concern = tuple[str, type[IfsensWarning]]

_EXTREME, _MOST_EXTREME = 0.01, 0.02  # a propensity, and the share of rows allowed beyond it
_LEAST_EFFECTIVE = 0.25  # share of an arm left after weighting
_LEAST_RESIDUAL = 0.01  # share of the treatment's variance that the covariates leave
_FEW_CLUSTERS, _FEW_IN_ARM = 30, 12
_LARGEST_SHARE = 2 / 3  # of the variance, from one row


def concerns(analysis: Analysis, estimates: Estimates) -> list[Concern]:
    """Everything about these estimates that should draw a warning."""
    model, design = analysis.question.model, analysis.design
    found: list[Concern] = [(text, OverlapWarning) for text in _poor_overlap(analysis)]
    doubts = model.check(design, analysis.splits[0], estimates.parameters)
    doubts += _impossible(analysis, estimates)
    found += [(text, EstimateWarning) for text in doubts]
    found += [(text, DataWarning) for text in _few_units(analysis)]
    # Any of those would explain a dominant row, and has the better remedy.
    return found or [(text, EstimateWarning) for text in _dominant_row(analysis, estimates)]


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


def _poor_overlap(analysis: Analysis) -> list[str]:
    design, units = analysis.design, analysis.units
    raw = analysis.splits[0].predictions["propensity"]
    if analysis.question.estimand not in OF_ARMS:
        left = units.mean((design.t - raw) ** 2) / units.mean(
            (design.t - units.mean(design.t)) ** 2
        )
        text = (
            f"The covariates explain {1 - left:.1%} of the variance of {design.treatment.name}, "
            "which leaves little to learn its effect from. Check that none is a copy of it."
        )
        return [text] if left < _LEAST_RESIDUAL else []
    extreme, weights = int((np.minimum(raw, 1 - raw) < _EXTREME).sum()), balancing_weights(analysis)
    kept, arm = min(
        (effective_size(weights[design.t == t]) / effective_size(units.weights[design.t == t]), t)
        for t in (0, 1)
    )
    signs = []
    if extreme > _MOST_EXTREME * design.n:
        signs.append(
            f"{extreme} of {design.n} propensities lie outside [{_EXTREME}, {1 - _EXTREME}]"
        )
    if kept < _LEAST_EFFECTIVE:
        name = "treated" if arm else "control"
        signs.append(f"weighting leaves the {name} arm {kept:.0%} of its effective size")
    text = (
        f"Overlap is poor: {', and '.join(signs)}. The estimate leans on extrapolation, and its "
        "interval may be too short. See diagnostics(), and consider restricting the analysis to "
        "rows that could have been in either arm."
    )
    return [text] if signs else []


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
