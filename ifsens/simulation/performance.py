"""Measures of an estimator, with their Monte Carlo errors.

Every measure is an average over the replicates: the bias averages their errors, the MSE their
squared errors, and so on. Its Monte Carlo error is therefore the standard error of a mean. Arrays
have a row for each replicate and a column for each scenario.
"""

import numpy as np

from ifsens.common.typing import Array

_COMPARED = ("mse", "variance", "reported_variance")


def performance(draws: dict[str, dict[str, Array]], truth: Array) -> dict[str, dict[str, Array]]:
    """For each estimator, its measures and their ratios to the nonparametric estimator's."""
    terms = {estimator: _terms(truth, **quantities) for estimator, quantities in draws.items()}
    unknown = np.full(len(truth), np.nan)
    table = {}
    for estimator, own in terms.items():
        row = {"mean": draws[estimator]["estimate"].mean(axis=0)}
        for name, term in own.items():
            row[name] = term.mean(axis=0)
            row[f"{name}_mcse"] = _standard_error(term)
        for name in _COMPARED:
            pair = own[name], terms["nonparametric"][name]
            ratio = _ratio(*pair) if estimator == "projected" else (unknown, unknown)
            row[f"{name}_ratio"], row[f"{name}_ratio_mcse"] = ratio
        table[estimator] = row
    return table


def _terms(
    truth: Array, estimate: Array, std_err: Array, ci_lower: Array, ci_upper: Array
) -> dict[str, Array]:
    """For each measure, the values that it averages."""
    error = estimate - truth
    size = len(estimate)
    bessel = size / (size - 1) if size > 1 else np.nan  # makes the variance unbiased
    return {
        "bias": error,
        "mae": np.abs(error),
        "variance": bessel * (estimate - estimate.mean(axis=0)) ** 2,
        "reported_variance": std_err**2,
        "coverage": np.where(np.isnan(truth), np.nan, (ci_lower <= truth) & (truth <= ci_upper)),
        "mse": error**2,
    }


def _standard_error(term: Array) -> Array:
    if len(term) < 2:
        return np.full(term.shape[1], np.nan)
    return term.std(axis=0, ddof=1) / np.sqrt(len(term))


def _ratio(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """A ratio of means, and its error by the delta method, which allows for the shared data."""
    scale = denominator.mean(axis=0)
    scale = np.where(scale > 0, scale, np.nan)
    ratio = numerator.mean(axis=0) / scale
    return ratio, _standard_error(numerator - ratio * denominator) / scale
