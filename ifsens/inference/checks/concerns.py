"""What about a set of estimates should draw a warning."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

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
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks import thin_data
from ifsens.inference.checks.clusters import clusters_too_fine, folds_hide_levels
from ifsens.inference.checks.diagnostics import bias_correction, variance_shares
from ifsens.inference.checks.overlap import poor_overlap
from ifsens.inference.combining import split_targets
from ifsens.inference.estimates import Estimates
from ifsens.sensitivity.estimands import ESTIMANDS, possible_range

Concern = tuple[str, type[IfsensWarning]]

_LARGEST_CORRECTION = 1  # in standard errors
_LARGEST_SHARE = 2 / 3  # of the variance, from one row
_LARGEST_SHARE_OF_A_NUMBER = 0.9  # in an outcome like earnings, a true value may well pass 2 / 3


def concerns(analysis: Analysis, plain: Estimates, estimates: Estimates) -> list[Concern]:
    """Everything about these estimates that should draw a warning."""
    labels = analysis.labels
    parts = list(zip(analysis.parts, split_targets(estimates, len(analysis.targets)), strict=True))
    # Whatever is wrong with one target is often wrong with all, and once is enough to say it.
    of_model = (_doubts_of_model(*part) for part in parts)
    doubts = next(filter(None, of_model), []) or _large_correction(analysis, plain, labels)
    texts = {
        OverlapWarning: poor_overlap(analysis) + thin_data.rarely_seen(analysis),
        EstimateWarning: doubts + next(filter(None, (_impossible(*part) for part in parts)), []),
        DataWarning: thin_data.few_units(analysis)
        + clusters_too_fine(analysis, estimates)
        + folds_hide_levels(analysis)
        + thin_data.thin_follow_up(analysis),
        IndependenceWarning: _constraints_on_fills(analysis),
    }
    found = [(text, category) for category, each in texts.items() for text in each]
    # Any of those would explain a dominant row, and has the better remedy.
    return found or [(text, EstimateWarning) for text in _dominant_row(analysis, estimates, labels)]


def _doubts_of_model(analysis: Analysis, estimates: Estimates) -> list[str]:
    """For one target."""
    doubts = analysis.question.model.check(*analysis.view_within, estimates.parameters)
    group = analysis.targets[0].labels(analysis.design, analysis.question).get("group")
    return doubts if group is None else [f"{text} (Group {quoted([group])}.)" for text in doubts]


def _large_correction(analysis: Analysis, plain: Estimates, labels: pd.DataFrame) -> list[str]:
    sizes = bias_correction(analysis, plain)["in_std_errs"].abs()
    if not (sizes > _LARGEST_CORRECTION).any():
        return []
    return [
        f"At {_place(labels, sizes.idxmax())}, correcting the tilt's second-order bias moved "
        f"the estimate by {sizes.max():.1f} standard errors. The correction is itself rough, so "
        "the interval may be too short. Put what you know of the outcome's form in the formula, "
        "add a learner that suits it, or use milder scenarios. See diagnostics().correction."
    ]


def _dominant_row(analysis: Analysis, estimates: Estimates, labels: pd.DataFrame) -> list[str]:
    """A moderate propensity and a moderate tilt can multiply into one enormous weight."""
    if analysis.design.cautions or analysis.design.n < 2 * THIN_ARM:
        return []
    shares = variance_shares(analysis, estimates)
    row, entry = np.unravel_index(shares.argmax(), shares.shape)
    is_binary = analysis.view[0].outcome.binary
    if shares[row, entry] <= (_LARGEST_SHARE if is_binary else _LARGEST_SHARE_OF_A_NUMBER):
        return []
    return [
        f"One row, labelled {quoted([analysis.design.index[row]])}, gives "
        f"{shares[row, entry]:.0%} of the variance at "
        f"{_place(labels, entry // estimates.value.shape[1])}, so the estimate is far from "
        "normal there. Check it in diagnostics().influential, and consider a larger clip or "
        "milder scenarios."
    ]


def _impossible(analysis: Analysis, estimates: Estimates) -> list[str]:
    """For one target."""
    name, values, design = analysis.question.estimand, estimates.value, analysis.view[0]
    low, high = possible_range(name, design)
    if name == "rmst":
        low, high = np.array([-1, 1]) * analysis.targets[0].horizon
    slack = 1e-9 * np.ptp(design.y)
    outside = ~((values >= low - slack) & (values <= high + slack))
    if not outside.any():
        return []
    row, column = np.argwhere(outside)[0]
    where = _place(analysis.labels, row)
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
    if not (filled := sorted(analysis.design.filled.keys() & named)):
        return []
    return [
        f"The constraints name {quoted(filled)}, whose missing values were filled in. What holds "
        "of the true values need not hold of those, which may bias the projection. Leave such "
        "constraints out, or compare with the nonparametric estimates."
    ]


def _place(labels: pd.DataFrame, position: Any) -> str:
    """A target and scenario, as in "horizon = 365, gamma = 1"."""
    shown = (
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {label(value)}"
        for name, value in labels.iloc[position].items()
    )
    return ", ".join(shown)
