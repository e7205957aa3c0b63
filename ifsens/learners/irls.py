"""Penalised linear and logistic regression: the one solver behind the GLM and the GAM.

A cross-fitted ensemble makes some ninety such fits. statsmodels and pygam reach the same
coefficients, but spend most of a small fit on checks and statistics that stacking never reads.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import expit

from ifsens._typing import Array

NO_PENALTY = 1e-9  # just enough to keep separation and empty levels finite
START_PENALTY = 10.0  # of lines and curves, before tuning
_MAX_STEPS = 50
_MAX_TUNING_STEPS = 10
_CHUNK = 8192


def solve(matrix: Array, right: Array) -> Array:
    _, solution, failed = dposv(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=None)[0] if failed else solution


def weighted_gram(design: Array, weights: Array) -> Array:
    total = np.zeros((design.shape[1],) * 2)
    for start in range(0, len(design), _CHUNK):
        block = design[start : start + _CHUNK] * np.sqrt(weights[start : start + _CHUNK, None])
        total += block.T @ block
    return total


def fit_penalised(
    design: Array,
    y: Array,
    weights: Array,
    penalty: Array,
    binary: bool,
    start: Array | None = None,
) -> Array:
    """Minimise the weighted deviance plus ``sum(penalty * coef**2)``."""
    ridge = np.diag(penalty)
    if not binary:
        return solve(weighted_gram(design, weights) + ridge, design.T @ (weights * y))

    def loss(coef: Array, eta: Array) -> float:
        return float(weights @ (np.logaddexp(0, eta) - y * eta) + penalty @ coef**2 / 2)

    coef = np.zeros(design.shape[1]) if start is None else start
    eta = design @ coef
    for _ in range(_MAX_STEPS):
        mean = expit(eta)
        gradient = design.T @ (weights * (y - mean)) - penalty * coef
        step = solve(weighted_gram(design, weights * mean * (1 - mean)) + ridge, gradient)
        move = design @ step
        # Newton's method can overshoot only on a long step, so short ones skip the costly check.
        while np.abs(move).max() > 1 and loss(coef + step, eta + move) > loss(coef, eta):
            step, move = step / 2, move / 2
        coef, eta = coef + step, eta + move
        if gradient @ step < 1e-9:
            break
    return coef


def fit_tuned(
    design: Array,
    y: Array,
    weights: Array,
    penalty: Array,
    blocks: Array,
    binary: bool,
    start: Array,
) -> tuple[Array, Array]:
    """Fit while tuning one penalty per block of columns, by Schall's (1991) REML iteration.

    Block 0 keeps the penalty that it was given. Returns the coefficients and the penalties.
    """
    coef, eta = start, design @ start
    gram = weighted_gram(design, weights) if not binary else np.empty(0)
    identity = np.eye(len(coef))
    for _ in range(_MAX_TUNING_STEPS):
        mean = expit(eta) if binary else eta
        if binary:
            gram = weighted_gram(design, weights * mean * (1 - mean))
        inverse = solve(gram + np.diag(penalty), identity)
        step = inverse @ (design.T @ (weights * (y - mean)) - penalty * coef)
        move = design @ step
        size = np.sqrt(move @ move / len(move))
        damping = 1 / max(size, 1) if binary else 1
        coef, eta = coef + damping * step, eta + damping * move
        if size < 3e-3:
            break
        freedom = np.maximum(1 - penalty * inverse.diagonal(), 1e-12)
        noise = 1.0 if binary else weights @ (y - eta) ** 2 / max(len(y) - freedom.sum(), 1)
        tuned = noise * np.bincount(blocks, freedom) / (np.bincount(blocks, coef**2) + 1e-24)
        # The floor for a binary target keeps a separating term from running away.
        tuned = np.clip(tuned, 0.02 if binary else 1e-6, 1e9)
        penalty = np.where(blocks == 0, penalty, tuned[blocks])
    return coef, penalty
