"""Weights for an ensemble, from its members' cross-validated predictions Z."""

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import expit, logit

from ifsens.common.typing import Array

METHODS = ("nnls", "symmetric", "loglik")
_TRIM = 0.001


def stack(Z: Array, y: Array, weights: Array, method: str) -> Array:
    """Non-negative coefficients, one per column of Z, not yet divided by their sum."""
    if method == "loglik":
        return _logistic(_logits(Z), y, weights)
    if method == "symmetric":
        # Without an intercept, NNLS depends on where zero is. Measuring from both ends of the
        # range makes the weights the same for y, y + c and 1 - y.
        low, high = y.min(), y.max()
        Z = np.vstack([Z - low, high - Z])
        y = np.append(y - low, high - y)
        weights = np.tile(weights, 2)
    root = np.sqrt(weights) / (np.abs(y).max() or 1.0)
    # The triangular factor of Z and y together holds all that least squares needs of the rows.
    r = np.asarray(np.linalg.qr(np.column_stack([Z, y]) * root[:, None], mode="r"))[: Z.shape[1]]
    return nnls(r[:, :-1], r[:, -1], maxiter=100 * Z.shape[1])[0]


def blend(Z: Array, coefficients: Array, method: str) -> Array:
    """The ensemble's prediction."""
    return expit(_logits(Z) @ coefficients) if method == "loglik" else Z @ coefficients


def risks(Z: Array, y: Array, weights: Array, method: str) -> Array:
    """Mean loss of each column: negative log-likelihood for "loglik", else squared error."""
    if method == "loglik":
        losses = -np.log(np.maximum(np.where(y[:, None] == 1, Z, 1 - Z), 1e-15))
    else:
        losses = (Z - y[:, None]) ** 2
    return weights @ losses / weights.sum()


def _logits(Z: Array) -> Array:
    return logit(np.clip(Z, _TRIM, 1 - _TRIM))


def _logistic(logits: Array, y: Array, weights: Array) -> Array:
    share = weights / weights.sum()

    def loss(coef: Array) -> tuple[float, Array]:
        eta = logits @ coef
        return share @ (np.logaddexp(0, eta) - y * eta), logits.T @ (share * (expit(eta) - y))

    width = logits.shape[1]
    options = {"ftol": 1e-14, "gtol": 1e-10}
    return minimize(loss, np.zeros(width), jac=True, bounds=[(0, None)] * width, options=options).x
