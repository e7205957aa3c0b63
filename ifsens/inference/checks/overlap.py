"""Whether the arms have enough in common for the estimand that was asked for."""

import numpy as np
from scipy.special import expit, logit

from ifsens.common.typing import Array
from ifsens.common.units import Units, effective_size
from ifsens.common.wording import number, quoted
from ifsens.design.limits import MAX_GROUPS, THIN_ARM
from ifsens.design.separation import covariate_constant_in, separating_covariate
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import balancing_weights, divided_arms, estimand_rows
from ifsens.inference.over_copies import pooled_warnings
from ifsens.learners.irls import NO_PENALTY, START_PENALTY, Ridge, fit_tuned
from ifsens.nuisances.features import standardised
from ifsens.outcomes.base import View
from ifsens.sensitivity.estimands import Estimand

_EXTREME = 0.02  # a row's probability of an arm, as a share of that arm's size
_MOST_EXTREME = 0.02  # the share of the estimand's rows that may be below it
_LEAST_EFFECTIVE = 0.25  # share of an arm left after weighting
_LEAST_RESIDUAL = 0.01  # share of the treatment's variance that the covariates leave
_MOST_UNMATCHED = 0.05  # share of the estimand's rows whose level lacks the other arm


def poor_overlap(analysis: Analysis) -> list[str]:
    """The warnings to give: of the whole sample, or of each subgroup that earns one."""
    return pooled_warnings(map(_in_one_copy, analysis.by_copy))


def _in_one_copy(analysis: Analysis) -> list[str]:
    estimand = analysis.estimand
    if found := _separation(analysis.first_fit, estimand, ""):
        return found
    checks = [_one_armed_levels, _one_valued_covariate, _extreme_weights]
    if not estimand.has_arms:
        checks = [_little_variation]
    if analysis.question.groups:
        checks.insert(0, _separation)
    poor = {}
    for view in analysis.first_fit_by_group:
        group = view.population.group
        where = "" if group is None else f" in the group {quoted([group])}"
        for check in checks:
            if found := check(view, estimand, where):
                poor[group] = found[0]
                break
    if not poor:
        return []
    first, *rest = poor
    others = f" It is poor in {quoted(rest, MAX_GROUPS)} too." if rest else ""
    return [poor[first] + others]


def _separation(view: View, estimand: Estimand, where: str) -> list[str]:
    rows = view.population.rows if where else slice(None)
    if not (cause := separating_covariate(view.design, rows)):
        return []
    signs = _signs(view, estimand) if estimand.has_arms else ""
    return [f"Overlap is poor{where}{': ' if signs else ''}{signs}. {cause}"]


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
        "which leaves little variation from which to estimate its effect. Check that no covariate "
        "is a copy of it."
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
                f"Overlap is poor{where}: {one_armed:,} of the {term.n_levels:,} levels of "
                f"{term.name} {fault}, so {share:.0%} of the rows over which the {estimand.label} "
                "is taken have nobody to be compared with in their level. The estimate cannot be "
                "adjusted for this factor, and may be biased well beyond its interval. Use "
                "estimand='plm', which compares within the levels that hold both arms, or keep "
                "only those levels, or merge levels."
            ]
    return []


def _one_valued_covariate(view: View, estimand: Estimand, where: str) -> list[str]:
    """A covariate that varies, but not within an arm that must stand for the others."""
    compared = view.weights * estimand_rows(view, estimand)
    rows, arms = view.population.rows | (not where), divided_arms(view, estimand)
    found = (covariate_constant_in(view.design, rows, arm, compared) for arm in arms)
    return [f"Overlap is poor{where}: {text}" for text in found if text][:1]


def _extreme_weights(view: View, estimand: Estimand, where: str) -> list[str]:
    if not (signs := _signs(view, estimand)):
        return []
    remedy = (
        "and consider population='overlap', or estimand='ato' for short. That changes the "
        "question, to the effect among those who could have been in either arm. So does trim=, "
        "which keeps only such rows."
    )
    if view.population.cancels_propensity:
        remedy = "and check that no covariate is a result of the treatment."
    return [
        f"Overlap is poor{where}: {signs}. The estimate relies on extrapolation, and its interval "
        f"may be too short. See diagnostics(), {remedy}"
    ]


def _signs(view: View, estimand: Estimand) -> str:
    """What the fitted propensities and their weights show of poor overlap, if anything."""
    design, sampling = view.design, view.weights
    averaged, weights = estimand_rows(view, estimand), balancing_weights(view, estimand)
    extreme, signs = np.zeros(design.n, dtype=bool), []
    for arm in divided_arms(view, estimand):
        inside, share = view.rows_in(arm), view.units.mean(design.t == arm)
        # Many controls that shrink to as many as there are treated have lost nothing that matters.
        before = min(effective_size(sampling[inside]), effective_size(sampling[averaged]))
        least, after = _LEAST_EFFECTIVE * before, effective_size(weights[inside])
        if view.population.cancels_propensity:  # it only needs enough rows in common
            least = min(THIN_ARM, inside.sum() / 2)
        else:
            extreme |= averaged & (_probability(view, arm) < _EXTREME * share)
        if after < least:
            signs.append(
                f"weighting leaves the {inside.sum():,} rows of the {design.arm_names[arm]} arm an "
                f"effective sample size of {number(after)}"
            )
    if extreme.sum() > _MOST_EXTREME * averaged.sum():
        signs.insert(
            0,
            f"in {extreme.sum()} of {averaged.sum()} rows, the fitted probability of an arm is "
            f"below 1/{1 / _EXTREME:g} of that arm's overall share",
        )
    return ", and ".join(signs)


def _probability(view: View, arm: int) -> Array:
    """P(arm | X). In a subgroup it is refitted, since the learners may miss the group's own law."""
    fitted, rows = view.nuisances.fitted_probability(arm), view.population.rows
    if view.population.group is None or not view.nuisances.balances:
        return fitted
    terms = np.column_stack(
        [logit(fitted[rows].clip(1e-6, 1 - 1e-6)), standardised(view.design)[rows]]
    )
    is_free = np.arange(terms.shape[1]) < 2  # the fitted log odds and the constant
    start = Ridge.start(np.where(is_free, NO_PENALTY, START_PENALTY), 1 * ~is_free)
    units = view.design.fold_units.take(rows)
    units = Units.of(len(terms), units.weights, units.cluster)
    refitted = fitted.copy()
    refitted[rows] = expit(
        fit_tuned(terms, 1.0 * (view.design.t[rows] == arm), units, True, start).eta
    )
    return refitted
