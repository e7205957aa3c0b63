"""A generalised additive model."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from ifsens._arguments import real_number
from ifsens._typing import Array
from ifsens.errors import InputError
from ifsens.learners.base import Learner, Scaling, is_binary, relative_weights
from ifsens.learners.irls import NO_PENALTY, fit_penalised, fit_tuned
from ifsens.learners.products import Fit, screen_products
from ifsens.learners.splines import Splines

_MOST_SPLINE_TERMS = 120
_ROUNDS = 3  # of adding products
_WINSOR = 3.0  # standard deviations at which a column is capped before it enters a product
_START_PENALTY = 10.0
_CHUNK = 16384


class GAM(Learner):
    """Penalised splines for the numeric columns, and the products that the data call for.

    Parameters
    ----------
    df : float, optional
        Degrees of freedom of each smooth, beyond the constant. ``df=2`` gives R's SL.gam: no
        products, and free linear terms. By default every term's penalty is tuned by REML, and a
        product of columns joins the model when its score test passes a multiplicity threshold.
    """

    def __init__(self, df: float | None = None) -> None:
        self.df = df

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> GAM:
        self.binary_ = is_binary(y)
        self.inputs_, self.target_ = Scaling.of(X), Scaling.of(y)
        self.products_: list[tuple[int, int]] = []
        weights = relative_weights(sample_weight, len(y))
        target = y if self.binary_ else self.target_.apply(y)
        if self.df is None:
            self._fit_adaptive(X, target, weights)
        elif real_number("df", self.df) <= 1:
            raise InputError(f"df must exceed 1, which is a straight line; got {self.df}.")
        else:
            self._fit_fixed(X, target, weights, self.df)
        return self

    def predict(self, X: Array) -> Array:
        chunks = (X[start : start + _CHUNK] for start in range(0, max(len(X), 1), _CHUNK))
        eta = np.concatenate([self._design(chunk) @ self.coef_ for chunk in chunks])
        return expit(eta) if self.binary_ else self.target_.undo(eta)

    def _fit_fixed(self, X: Array, y: Array, weights: Array, df: float) -> None:
        self.splines_ = Splines.of(X, int(df) + 4, _MOST_SPLINE_TERMS)
        design = self._design(X)
        linear = 1 + X.shape[1]
        smooth = design[:, linear:].reshape(len(X), -1, self.splines_.size)
        information = weights * (y.var() if self.binary_ else 1)
        lines = design[:, 1 + self.splines_.columns]
        penalties = _penalties_for(df - 1, smooth, lines, information)
        penalty = np.append(np.full(linear, NO_PENALTY), penalties.repeat(self.splines_.size))
        self.coef_ = fit_penalised(design, y, weights, penalty, self.binary_)

    def _fit_adaptive(self, X: Array, y: Array, weights: Array) -> None:
        size = int(np.clip(len(y) ** 0.27, 3, 12))
        self.splines_ = Splines.of(X, size, _MOST_SPLINE_TERMS)
        smooths = np.arange(len(self.splines_.columns)).repeat(self.splines_.size)
        blocks = np.concatenate([[0], np.ones(X.shape[1], dtype=int), 2 + smooths])
        penalty = np.where(blocks == 0, NO_PENALTY, _START_PENALTY)
        coef = np.zeros(len(blocks))
        for rounds_left in range(_ROUNDS, -1, -1):
            design = self._design(X)
            coef, penalty = fit_tuned(design, y, weights, penalty, blocks, self.binary_, coef)
            eta = design @ coef
            mean = expit(eta) if self.binary_ else eta
            information = weights * mean * (1 - mean) if self.binary_ else weights
            fit = Fit(design, penalty, information, weights * (y - mean))
            factors = self._factors(design[:, 1 : 1 + X.shape[1]])
            found = screen_products(factors, fit, self.products_) if rounds_left else []
            if not found:
                break
            self.products_ += found
            blocks = np.append(blocks, blocks.max() + 1 + np.arange(len(found)))
            penalty = np.append(penalty, np.ones(len(found)))
            coef = np.append(coef, np.zeros(len(found)))
        self.coef_ = coef

    def _factors(self, scaled: Array) -> Array:
        """The capped columns and then the chosen products, any of which may join a new product."""
        factors = list(np.clip(scaled, -_WINSOR, _WINSOR).T)
        for first, second in self.products_:
            factors.append(factors[first] * factors[second])
        return np.array(factors).T

    def _design(self, X: Array) -> Array:
        scaled = self.inputs_.apply(X)
        smooth = self.splines_.expand(X)
        parts = [np.ones((len(X), 1)), scaled, smooth.reshape(len(X), math.prod(smooth.shape[1:]))]
        if self.products_:
            parts.append(self._factors(scaled)[:, X.shape[1] :])
        return np.concatenate(parts, axis=1)


def _penalties_for(freedom: float, smooth: Array, lines: Array, weights: Array) -> Array:
    """Per column, the penalty that leaves its curves this many degrees of freedom beyond a line."""
    share = weights / weights.sum()
    lines = lines - share @ lines
    curves = smooth - np.einsum("i,ijk->jk", share, smooth)
    slopes = np.einsum("i,ij,ijk->jk", share, lines, curves) / (share @ lines**2)[:, None]
    curves = ((curves - lines[:, :, None] * slopes) * np.sqrt(weights)[:, None, None]).swapaxes(
        0, 1
    )
    spectra = np.maximum(np.linalg.eigvalsh(curves.swapaxes(1, 2) @ curves), 0)
    log_grid = np.linspace(20, -8, 113)
    reached = (spectra[:, None, :] / (spectra[:, None, :] + np.exp(log_grid)[:, None])).sum(axis=2)
    return np.exp([np.interp(freedom, curve, log_grid) for curve in reached])
