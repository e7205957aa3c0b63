"""Whether the arms have enough in common for the estimand that was asked for."""

from __future__ import annotations

import numpy as np

from ifsens._typing import Array
from ifsens._units import effective_size
from ifsens._wording import number
from ifsens.design import Design
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import balancing_weights, target_rows
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS

_EXTREME = 0.02  # a row's probability of an arm, as a share of that arm's size
_MOST_EXTREME = 0.02  # the share of the estimand's rows that may be below it
_LEAST_EFFECTIVE = 0.25  # share of an arm left after weighting
_LEAST_RESIDUAL = 0.01  # share of the treatment's variance that the covariates leave
_MOST_UNMATCHED = 0.05  # share of the estimand's rows whose level lacks the other arm
_ARM_NAMES = ("control", "treated")


def poor_overlap(analysis: Analysis) -> list[str]:
    """The warnings to give."""
    if analysis.question.estimand not in OF_ARMS:
        return _little_variation(analysis)
    return _one_armed_levels(analysis) or _extreme_weights(analysis)


def _little_variation(analysis: Analysis) -> list[str]:
    design, units, nuisances = analysis.design, analysis.units, analysis.splits[0]
    variance = units.mean((design.t - units.mean(design.t)) ** 2)
    left = units.mean((design.t - nuisances.predictions["propensity"]) ** 2) / variance
    if nuisances.partialled is not None:
        left = min(left, units.mean(nuisances.partialled.treatment**2) / variance)
    if left >= _LEAST_RESIDUAL:
        return []
    return [
        f"The covariates explain {1 - left:.1%} of the variance of {design.treatment.name}, "
        "which leaves little to learn its effect from. Check that none is a copy of it."
    ]


def _one_armed_levels(analysis: Analysis) -> list[str]:
    """Factors in which many rows have nobody of the other arm in their level."""
    design, estimand = analysis.design, ESTIMANDS[analysis.question.estimand]
    target = target_rows(analysis)
    for name, codes in _levels(design).items():
        holds = np.array([np.bincount(codes, design.t == arm) > 0 for arm in (0, 1)])
        lacking = ~(holds[estimand.arms[0]] & holds[estimand.arms[-1]])
        share = np.average(lacking[codes], weights=design.units.weights * target)
        if share > _MOST_UNMATCHED:
            return [
                f"Overlap is poor: {(~holds.all(axis=0)).sum():,} of the {len(lacking):,} levels "
                f"of {name} hold one arm only, so {share:.0%} of the rows that the "
                f"{estimand.label} is about have nobody to be compared with. It cannot be "
                "adjusted for this factor, and may be biased well beyond its interval. Use "
                "estimand='plm', which compares within the levels that hold both arms, or keep "
                "only those, or merge levels."
            ]
    return []


def _levels(design: Design) -> dict[str, Array]:
    return {term.name: term.codes for term in design.factors if term.slopes is None}


def _extreme_weights(analysis: Analysis) -> list[str]:
    design, sampling = analysis.design, analysis.units.weights
    fitted, target = analysis.splits[0].predictions["propensity"], target_rows(analysis)
    weights, signs = balancing_weights(analysis), []
    arms = ESTIMANDS[analysis.question.estimand].arms
    treated_share = analysis.units.mean(design.t)
    low = _EXTREME * treated_share if 1 in arms else 0
    high = 1 - _EXTREME * (1 - treated_share) if 0 in arms else 1
    extreme = int((target & ((fitted < low) | (fitted > high))).sum())
    if extreme > _MOST_EXTREME * target.sum():
        limits = f"[{low:.2g}, {1 - float(f'{1 - high:.2g}'):g}]"
        signs.append(f"{extreme} of {target.sum()} propensities lie outside {limits}")
    for arm in arms:
        inside = design.t == arm
        # Many controls that shrink to as many as there are treated have lost nothing that matters.
        before = min(effective_size(sampling[inside]), effective_size(sampling[target]))
        after = effective_size(weights[inside])
        if after < _LEAST_EFFECTIVE * before:
            signs.append(
                f"weighting leaves the {inside.sum():,} rows of the {_ARM_NAMES[arm]} arm an "
                f"effective size of {number(after)}"
            )
    if not signs:
        return []
    return [
        f"Overlap is poor: {', and '.join(signs)}. The estimate leans on extrapolation, and its "
        "interval may be too short. See diagnostics(), and consider restricting the analysis to "
        "rows that could have been in either arm."
    ]
