"""Whether the arms have enough in common for the estimand that was asked for."""

from __future__ import annotations

import numpy as np

from ifsens.common.units import effective_size
from ifsens.common.wording import number, quoted
from ifsens.design.separation import covariate_constant_in, separating_covariate
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import balancing_weights, divided_arms, estimand_rows
from ifsens.outcomes.base import View
from ifsens.sensitivity.estimands import Estimand

_EXTREME = 0.02  # a row's probability of an arm, as a share of that arm's size
_MOST_EXTREME = 0.02  # the share of the estimand's rows that may be below it
_LEAST_EFFECTIVE = 0.25  # share of an arm left after weighting
_LEAST_RESIDUAL = 0.01  # share of the treatment's variance that the covariates leave
_MOST_UNMATCHED = 0.05  # share of the estimand's rows whose level lacks the other arm


def poor_overlap(analysis: Analysis) -> list[str]:
    """The warnings to give: of the whole sample, or else of the first group that earns one."""
    whole, estimand = analysis.first_fit, analysis.estimand
    if cause := separating_covariate(whole.design):
        signs = _signs(whole, estimand) if estimand.has_arms else ""
        return [f"Overlap is poor{': ' if signs else ''}{signs}. {cause}"]
    places = {"": whole}
    for population in analysis.populations[0]:
        if population.group is not None:
            places[f" in the group {quoted([population.group])}"] = whole.of(population)
    checks = [_one_armed_levels, _one_valued_covariate, _extreme_weights]
    if not estimand.has_arms:
        checks = [_little_variation]
    found = (check(view, estimand, where) for where, view in places.items() for check in checks)
    return next(filter(None, found), [])


def _little_variation(view: View, estimand: Estimand, where: str) -> list[str]:
    design, nuisances, units = view.design, view.nuisances, view.units
    variance = units.mean((design.t - units.mean(design.t)) ** 2)
    left = units.mean((design.t - nuisances.predictions["propensity"]) ** 2) / variance
    if nuisances.partialled is not None:
        left = min(left, units.mean(nuisances.partialled.treatment**2) / variance)
    if left >= _LEAST_RESIDUAL:
        return []
    return [
        f"The covariates explain {1 - left:.1%} of the variance of {design.treatment.name}{where}, "
        "which leaves little to learn its effect from. Check that none is a copy of it."
    ]


def _one_armed_levels(view: View, estimand: Estimand, where: str) -> list[str]:
    """Factors in which many rows have nobody of another arm in their level."""
    design, weights = view.design, view.weights * estimand_rows(view, estimand)
    for term in design.factors:
        codes = term.codes
        holds = np.array([np.bincount(codes, design.t == arm) > 0 for arm in range(design.n_arms)])
        lacking = np.logical_or.reduce(~holds[divided_arms(view, estimand)])
        share = np.average(lacking[codes], weights=weights)
        if term.slopes is None and share > _MOST_UNMATCHED:
            one_armed = (~holds.all(axis=0)).sum()
            fault = "lack an arm" if design.arms else "hold one arm only"
            return [
                f"Overlap is poor{where}: {one_armed:,} of the {term.n_levels:,} levels "
                f"of {term.name} {fault}, so {share:.0%} of the rows that the {estimand.label} is "
                "about have nobody to be compared with. It cannot be adjusted for this factor, and "
                "may be biased well beyond its interval. Use estimand='plm', which compares within "
                "the levels that hold both arms, or keep only those, or merge levels."
            ]
    return []


def _one_valued_covariate(view: View, estimand: Estimand, where: str) -> list[str]:
    """A covariate that varies, but not within an arm that must stand for the others."""
    compared = view.weights * estimand_rows(view, estimand)
    found = (covariate_constant_in(view.design, a, compared) for a in divided_arms(view, estimand))
    return [f"Overlap is poor{where}: {text}" for text in found if text][:1]


def _extreme_weights(view: View, estimand: Estimand, where: str) -> list[str]:
    if not (signs := _signs(view, estimand)):
        return []
    return [
        f"Overlap is poor{where}: {signs}. The estimate leans on extrapolation, and its interval "
        "may be too short. See diagnostics(), and consider trim= to keep the rows that could have "
        "been in either arm."
    ]


def _signs(view: View, estimand: Estimand) -> str:
    """What the fitted propensities and their weights show of poor overlap, if anything."""
    design, sampling, nuisances = view.design, view.weights, view.nuisances
    averaged, weights = estimand_rows(view, estimand), balancing_weights(view, estimand)
    extreme, signs = np.zeros(design.n, dtype=bool), []
    for arm in divided_arms(view, estimand):
        inside, share = view.rows_in(arm), design.units.mean(design.t == arm)
        extreme |= averaged & (nuisances.fitted_probability(arm) < _EXTREME * share)
        # Many controls that shrink to as many as there are treated have lost nothing that matters.
        before = min(effective_size(sampling[inside]), effective_size(sampling[averaged]))
        after = effective_size(weights[inside])
        if after < _LEAST_EFFECTIVE * before:
            signs.append(
                f"weighting leaves the {inside.sum():,} rows of the {design.arm_names[arm]} arm an "
                f"effective size of {number(after)}"
            )
    if extreme.sum() > _MOST_EXTREME * averaged.sum():
        signs.insert(
            0,
            f"{extreme.sum()} of {averaged.sum()} propensities make an arm over "
            f"{1 / _EXTREME:g} times less likely than it is overall",
        )
    return ", and ".join(signs)
