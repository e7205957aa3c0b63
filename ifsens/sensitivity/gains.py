"""How much some covariates add to a fit, judged by the same fit without them.

By iterated expectations a gain is the mean square of the difference between the two fits. That
difference also holds the learners' noise, which predicts nothing in held-out rows. So its mean
square is multiplied by its calibration slope: the regression of the reduced fit's residuals on it,
which is 1 for a difference that is all signal and 0 for one that is all noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, logit

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.errors import InputError
from ifsens.nuisances.record import Nuisances
from ifsens.outcomes.base import View
from ifsens.sensitivity.base import TargetFit
from ifsens.sensitivity.estimands import ESTIMANDS
from ifsens.sensitivity.omitted_scores import short_scores

_EVIDENCE = 2.0  # standard errors by which a slope must pass zero for its gain to count as measured
ROUNDING = 1e-10  # a gain below this is none


@dataclass(frozen=True)
class Gain:
    """What the covariates add to one fit. It `is_none` only if the two fits are the same."""

    value: float
    std_err: float
    measured: bool  # whether the data tell it from zero

    @property
    def is_none(self) -> bool:
        return self.value == 0 and self.std_err == 0


class _Terms(NamedTuple):
    """Per-row terms of a gain, which is (square / baseline) * (product / information) in means."""

    square: Array  # the squared difference of the fits, on the scale of the gain
    baseline: Array  # what the gain is a share of
    product: Array  # the difference times the reduced fit's residual
    information: Array  # what that product would average if the difference were all signal
    growth: Array  # the derivative of `square` as the difference is stretched


def outcome_gain(full: TargetFit, reduced: TargetFit) -> Gain:
    """The rise in sigma2 without the covariates, as a share of sigma2."""
    estimand, terms = full.question.estimand, []
    for views in zip(full.views, reduced.views, strict=True):
        if estimand == "plm":
            (own, _), (other, _) = (_linear_residuals(v.nuisances, full.view.units) for v in views)
            terms.append(_in_sample_terms(own, other, *views))
            continue
        loss, loss_without = (_score(view, estimand, "residual") for view in views)
        mean, mean_without = (_outcome_mean(view, estimand) for view in views)
        terms.append(_held_out_terms(mean - mean_without, loss_without - loss, baseline=loss))
    return _estimate(terms, full.view.units)


def treatment_gain(full: TargetFit, reduced: TargetFit) -> Gain:
    """The rise in nu2 with the covariates, as a share of nu2 without them."""
    estimand, t, terms = full.question.estimand, full.view.design.t, []
    for views in zip(full.views, reduced.views, strict=True):
        fit, without = (view.nuisances for view in views)
        if estimand == "plm":  # nu2 is one over the treatment's residual variance
            (_, own), (_, other) = (_linear_residuals(v.nuisances, full.view.units) for v in views)
            terms.append(_in_sample_terms(own, other, *views))
        elif estimand == "acd":  # the score for nu2 is the Riesz loss, with its sign changed
            score, before = (_score(view, estimand, "representer") for view in views)
            difference = fit.predictions["riesz"] - without.predictions["riesz"]
            terms.append(_held_out_terms(difference, score - before, baseline=before))
        else:
            terms.append(_inverse_weight_terms(t, fit, without, ESTIMANDS[estimand].arms))
    return _estimate(terms, full.view.units)


def log_odds_shift(full: TargetFit, reduced: TargetFit) -> Gain:
    """The root mean square of the change in the log odds of treatment without the covariates.

    The mean is over those whose unseen outcomes the estimand involves: for the ATT, the treated.
    """
    estimand, terms = full.question.estimand, []
    for views in zip(full.views, reduced.views, strict=True):
        fit, without = (view.nuisances for view in views)
        unseen = np.sum([1 - fit.probability_of(arm) for arm in ESTIMANDS[estimand].arms], axis=0)
        square = unseen * _log_odds_difference(fit, without) ** 2
        product, information = _logistic_slope_terms(full.view.design.t, fit, without)
        terms.append(_Terms(square, unseen, product, information, 2 * square))
    mean_square = _estimate(terms, full.view.units)
    if mean_square.is_none:
        return mean_square
    root = float(np.sqrt(mean_square.value))
    return Gain(root, mean_square.std_err / (2 * root), mean_square.measured)


def pooled_gain(
    measure: Callable[[TargetFit, TargetFit], Gain], full: TargetFit, reduced: TargetFit
) -> Gain:
    """A gain in each imputed copy, pooled by Rubin's rules."""
    gains = list(map(measure, full.by_copy, reduced.by_copy))
    if len(gains) == 1:
        return gains[0]
    values = [gain.value for gain in gains]
    within = np.mean([gain.std_err**2 for gain in gains])
    error = np.sqrt(within + (1 + 1 / len(gains)) * np.var(values, ddof=1))
    is_measured = np.mean([gain.measured for gain in gains]) > 0.5
    return Gain(float(np.mean(values)), float(error), bool(is_measured))


def refuse_multiple(name: str, k: Array, limit: float, excess: str) -> None:
    """Raise unless every multiple is below the limit; ``excess`` says what would happen."""
    if k.max() < limit:
        return
    last_digit = 10.0 ** (np.floor(np.log10(limit)) - 2)  # of three significant ones
    largest = (np.ceil(limit / last_digit) - 1) * last_digit
    raise InputError(
        f"A confounder {k.max():g} times as strong as {name} would {excess}. The largest usable "
        f"k is {largest:.3g}."
    )


def _score(view: View, estimand: str, name: str) -> Array:
    return short_scores(view, estimand)[name].values[:, 0]


def _outcome_mean(view: View, estimand: str) -> Array:
    """Each row's held-out prediction of E[Y | T, X]."""
    fitted = view.nuisances.predictions
    if estimand == "acd":
        return fitted["response"]
    return np.where(view.design.t, fitted["outcome1"], fitted["outcome0"])


def _linear_residuals(nuisances: Nuisances, units: Units) -> tuple[Array, Array]:
    """In the partially linear model, those of the outcome given T and X, and of T given X."""
    assert nuisances.partialled is not None
    outcome, treatment = nuisances.partialled.outcome, nuisances.partialled.treatment
    theta = units.mean(outcome * treatment) / units.mean(treatment**2)
    return outcome - theta * treatment, treatment


def _held_out_terms(difference: Array, loss_saved: Array, baseline: Array) -> _Terms:
    """Under a quadratic loss, a step d from a fit whose residual is r saves 2 d r - d^2."""
    square = difference**2
    return _Terms(square, baseline, (loss_saved + square) / 2, square, 2 * square)


def _in_sample_terms(residual: Array, without: Array, full: View, reduced: View) -> _Terms:
    """For residuals that least squares has fitted, each scaled by its own degrees of freedom.

    Any column explains something of the rows that it is fitted to, and the product is cleared of
    that. With linear learners, its mean is the difference of two unbiased residual variances.
    """
    freedom, freedom_without = (v.design.n - v.design.X.shape[1] - 1 for v in (full, reduced))
    difference = without - residual * np.sqrt(freedom / freedom_without)
    by_chance = (1 - freedom / freedom_without) * residual**2
    square = difference**2
    return _Terms(square, residual**2, difference * without - by_chance, square, 2 * square)


def _inverse_weight_terms(
    t: Array, fit: Nuisances, without: Nuisances, arms: Sequence[int]
) -> _Terms:
    """With two arms, the representer's moments given X follow from the propensities.

    They are steadier than its observed values, in which a few rows have very large weights.
    """
    square, baseline, growth = np.zeros((3, len(t)))
    for arm in arms:
        p = fit.probability_of(arm)
        p_without = without.probability_of(arm)
        towards_arm = (1 if arm else -1) * _log_odds_difference(fit, without)
        square += p * (1 / p - 1 / p_without) ** 2
        growth += (1 / p_without**2 - 1 / p**2) * p * (1 - p) * towards_arm
        baseline += 1 / p_without
    if len(arms) == 1:
        # For the ATT, E[alpha^2 | X] is the odds of treatment over P(T = 1)^2, which cancels here.
        baseline -= 1
    return _Terms(square, baseline, *_logistic_slope_terms(t, fit, without), growth)


def _log_odds_difference(fit: Nuisances, without: Nuisances) -> Array:
    return logit(fit.propensity()) - logit(without.propensity())


def _logistic_slope_terms(t: Array, fit: Nuisances, without: Nuisances) -> tuple[Array, Array]:
    """The product and the information, with rows weighted as in a logistic regression."""
    p, p_without = fit.predictions["propensity"], without.predictions["propensity"]
    difference = _log_odds_difference(fit, without)
    return difference * (t - p_without), difference * (p - p_without)


def _estimate(repeats: Sequence[_Terms], units: Units) -> Gain:
    """The gain and its standard error, from terms that are averaged over the repeats."""
    rows = _Terms(*np.mean(repeats, axis=0))
    means = _Terms(*map(units.mean, rows))
    if means.square <= ROUNDING * means.baseline or means.information <= 0:
        return Gain(0.0, 0.0, measured=False)
    uncalibrated = means.square / means.baseline
    uncalibrated_influence = (rows.square - uncalibrated * rows.baseline) / means.baseline

    raw_slope = float(means.product / means.information)
    slope_influence = (rows.product - raw_slope * rows.information) / means.information
    slope_error = units.std_err(slope_influence)
    slope = _positive_mean(raw_slope, slope_error)

    # The fitted difference was learned from these rows too, and its size is as uncertain as the
    # slope. With squared error and a slope of 1, this is the efficient influence function.
    influence = slope * uncalibrated_influence + means.growth / means.baseline * slope_influence
    measured = raw_slope > _EVIDENCE * slope_error
    return Gain(float(slope * uncalibrated), units.std_err(influence), measured)


def _positive_mean(estimate: float, error: float) -> float:
    """The mean of a normal law cut off at zero: the posterior mean of what cannot be negative."""
    if error == 0:
        return max(estimate, 0.0)
    inverse_mills_ratio = np.sqrt(2 / np.pi) / erfcx(-estimate / error / np.sqrt(2))
    return float(estimate + error * inverse_mills_ratio)
