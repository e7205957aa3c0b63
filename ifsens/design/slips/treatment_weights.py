"""Inverse propensity weights, or any that balance the arms, passed as sampling weights.

All such weights have log w(1, x) - log w(0, x) = constant - logit P(T = 1 | x), whatever their
estimand, and also once multiplied by sampling weights. So in a regression of log w, the treatment
times its log odds has a slope of -1. Under sampling by covariates, arm or outcome, it is 0.
Sampling by arm and covariates together can give -1 too, and the data cannot tell that apart.
"""

import numpy as np

from ifsens.common.typing import Array
from ifsens.design.model import Design

_MOST_ROWS = 20_000  # a random sample of so many is enough to tell
_LEAST_SLOPE = 0.5  # in size
_EVIDENCE = 4.0  # standard errors
_MOST_LEFT = 0.5  # share of the imbalance that such weights leave


def treatment_weights(design: Design) -> list[str]:
    """A warning if the weights undo the association of the covariates with the treatment."""
    if design.weights is None or np.ptp(design.weights) == 0 or not design.columns:
        return []
    rows = np.random.default_rng(0).permutation(design.n)[:_MOST_ROWS]
    pairs = [rows[np.isin(design.t[rows], (0, arm))] for arm in range(1, design.n_arms)]
    columns = design.X, design.t, design.y, design.weights
    if not any(_balance(*(values[each] for values in columns)) for each in pairs or [rows]):
        return []
    return [
        f"The weights balance the covariates across {design.treatment.name}, as inverse propensity "
        "weights do. weights= is for sampling weights; the fit does its own propensity weighting. "
        "With balancing weights, an effect on the treated or on the controls refers to a different "
        "population, and benchmarks understate the confounding by every covariate. Leave weights= "
        "out, or give the sampling weights alone. But if the sampling probability did depend on "
        "both the treatment and the covariates, these weights are right: keep them."
    ]


def _balance(X: Array, t: Array, y: Array, weights: Array) -> bool:
    if np.ptp(t) == 0:
        return False
    columns = np.column_stack([np.ones(len(t)), _standardised(X)])
    t = _standardised(t)
    residual = _residuals(t, columns)
    if residual.var() < 1e-6 or residual.var() > 1 - 1e-6:
        return False
    log_odds = (t - residual) / residual.var()  # Fisher's discriminant, per unit of t
    imbalance = [_slope(log_odds, t, each) for each in (np.ones(len(t)), weights)]
    if imbalance[1] > _MOST_LEFT * imbalance[0]:
        return False
    others = np.column_stack([columns, t, _standardised(y)])
    product, log_weight = _residuals(np.column_stack([t * log_odds, np.log(weights)]), others).T
    square = max(product @ product, np.finfo(float).tiny)
    slope = product @ log_weight / square
    std_err = np.linalg.norm(product * (log_weight - slope * product)) / square
    return bool(-slope > max(_LEAST_SLOPE, _EVIDENCE * std_err))


def _standardised(values: Array) -> Array:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _residuals(values: Array, columns: Array) -> Array:
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def _slope(values: Array, t: Array, weights: Array) -> float:
    """Of the weighted regression of the values on t: with two arms, a difference in means."""
    centred = t - np.average(t, weights=weights)
    return float((weights * centred) @ values / (weights @ centred**2))
