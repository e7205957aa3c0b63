"""Measures of an estimator, with their Monte Carlo errors.

Each measure is the mean of one term a replicate, so one formula gives all the errors. Arrays have
a row for each replicate and a column for each scenario.
"""

from __future__ import annotations

import numpy as np

from ifsens._typing import Array

_COMPARED = ("mse", "variance", "reported_variance")


def performance(draws: dict[str, dict[str, Array]], truth: Array) -> dict[str, dict[str, Array]]:
    """For each estimator, its measures and their ratios to the nonparametric estimator's."""
    terms = {estimator: _terms(truth, **quantities) for estimator, quantities in draws.items()}
    unknown = np.full(len(truth), np.nan)
    table = {}
    for estimator, own in terms.items():
        row = {"mean": draws[estimator]["estimate"].mean(axis=0)}
        for name, term in own.items():
            row[name], row[f"{name}_mcse"] = term.mean(axis=0), _error_of_mean(term)
        for name in _COMPARED:
            pair = own[name], terms["nonparametric"][name]
            ratio = _ratio(*pair) if estimator == "projected" else (unknown, unknown)
            row[f"{name}_ratio"], row[f"{name}_ratio_mcse"] = ratio
        table[estimator] = row
    return table


def _terms(
    truth: Array, estimate: Array, std_err: Array, ci_lower: Array, ci_upper: Array
) -> dict[str, Array]:
    error, size = estimate - truth, len(estimate)
    unbiased = size / (size - 1) if size > 1 else np.nan
    return {
        "bias": error,
        "mae": np.abs(error),
        "variance": unbiased * (estimate - estimate.mean(axis=0)) ** 2,
        "reported_variance": std_err**2,
        "coverage": np.where(np.isnan(truth), np.nan, (ci_lower <= truth) & (truth <= ci_upper)),
        "mse": error**2,
    }


def _error_of_mean(term: Array) -> Array:
    if len(term) < 2:
        return np.full(term.shape[1], np.nan)
    return term.std(axis=0, ddof=1) / np.sqrt(len(term))


def _ratio(top: Array, bottom: Array) -> tuple[Array, Array]:
    """The delta method on pairs: both estimators saw the same data, so their noise cancels."""
    scale = bottom.mean(axis=0)
    scale = np.where(scale > 0, scale, np.nan)
    ratio = top.mean(axis=0) / scale
    return ratio, _error_of_mean(top - ratio * bottom) / scale
