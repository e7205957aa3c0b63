"""Penalised linear and logistic regression: the one solver behind the GLM and the GAM.

A cross-fitted ensemble makes dozens of such fits. statsmodels and pygam reach the same
coefficients, but spend most of a small fit on checks and statistics that stacking never reads.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri
from scipy.special import chdtrc, expit

from ifsens.common.typing import Array
from ifsens.common.units import Units

NO_PENALTY = 1e-9  # just enough to keep separation and empty levels finite
START_PENALTY = 10.0  # before tuning
FIXED = 0  # the block whose penalties are not tuned

_MAX_STEPS = 50
_MAX_TUNING_STEPS = 12
_SETTLED = 0.02  # a step this small, as a share of the fit's own sampling variance, is the last
_STALE = 0.2  # change in the log odds, as a root mean square, that calls for new working weights
_LEAST_PENALTY = {True: 0.02, False: 1e-6}  # for a 0/1 target, it holds a term that separates
_MOST_PENALTY = 1e9
_CHUNK = 2048


def solve(matrix: Array, right: Array) -> Array:
    """Solve a symmetric system that is positive definite, or would be but for rounding."""
    _, solution, failed = dposv(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=None)[0] if failed else solution


def inverse_root(matrix: Array) -> Array:
    """A matrix R for which R'R is the inverse of a positive definite ``matrix``."""
    lower, failed = dpotrf(matrix, lower=True)
    if not failed:
        return dtrtri(lower, lower=True, overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).T


def inverse_times(root: Array, right: Array) -> Array:
    """The inverse of a matrix times ``right``, given the matrix's `inverse_root`."""
    return root.T @ (root @ right)


def weighted_gram(terms: Array, weights: Array) -> Array:
    total = np.zeros((terms.shape[1],) * 2)
    for start in range(0, len(terms), _CHUNK):
        block = terms[start : start + _CHUNK] * np.sqrt(weights[start : start + _CHUNK, None])
        total += block.T @ block
    return total


def fit_penalised(terms: Array, y: Array, weights: Array, penalty: Array, binary: bool) -> Array:
    """Minimise the weighted deviance plus ``sum(penalty * coef**2)``, by Newton's method."""
    ridge = np.diag(penalty)
    if not binary:
        return solve(weighted_gram(terms, weights) + ridge, terms.T @ (weights * y))

    def loss(coef: Array, eta: Array) -> float:
        return float(weights @ (np.logaddexp(0, eta) - y * eta) + penalty @ coef**2 / 2)

    coef = np.zeros(terms.shape[1])
    eta = np.zeros(len(y))
    for _ in range(_MAX_STEPS):
        mean = expit(eta)
        gradient = terms.T @ (weights * (y - mean)) - penalty * coef
        step = solve(weighted_gram(terms, weights * mean * (1 - mean)) + ridge, gradient)
        move = terms @ step
        # Newton's method can overshoot only on a long step, so short ones skip the costly check.
        while np.abs(move).max() > 1 and loss(coef + step, eta + move) > loss(coef, eta):
            step = step / 2
            move = move / 2
        coef = coef + step
        eta = eta + move
        if gradient @ step < 1e-9:
            break
    return coef


@dataclass(frozen=True, eq=False)
class Ridge:
    """Coefficients and their penalties. The terms of one block share a penalty."""

    coef: Array
    penalty: Array
    blocks: Array

    @classmethod
    def start(cls, penalty: Array, blocks: Array) -> Ridge:
        return cls(np.zeros(len(blocks)), penalty, blocks)

    def plus(self, blocks: Array, penalty: float) -> Ridge:
        """With further terms at zero, in new blocks that ``blocks`` numbers from 0."""
        return Ridge(
            np.append(self.coef, np.zeros(len(blocks))),
            np.append(self.penalty, np.full(len(blocks), penalty)),
            np.append(self.blocks, self.blocks.max() + 1 + blocks),
        )


@dataclass(frozen=True, eq=False)
class TunedFit:
    """A regression whose penalties were tuned, as score tests and validation need it."""

    terms: Array
    y: Array
    units: Units
    binary: bool
    ridge: Ridge
    eta: Array  # the linear predictor
    information: Array  # the working weights behind `gram`
    gram: Array
    root: Array  # `inverse_root` of the gram plus the penalties
    dispersion: float  # the residual variance, or 1 for a 0/1 target, times the design effect

    @property
    def residual(self) -> Array:
        return self.y - (expit(self.eta) if self.binary else self.eta)

    def take(self, rows: Array | slice) -> TunedFit:
        """The same coefficients on some of the rows, for a quicker score test."""
        if isinstance(rows, slice):
            return self
        terms, information = self.terms[rows], self.information[rows]
        gram = weighted_gram(terms, information)
        root = inverse_root(gram + np.diag(self.ridge.penalty))
        y, units, eta = self.y[rows], self.units.take(rows), self.eta[rows]
        return TunedFit(
            terms, y, units, self.binary, self.ridge, eta, information, gram, root, self.dispersion
        )

    def extended(self, further: Array, start: Ridge) -> TunedFit:
        """The fit with further terms, which needs only their part of the cross-products anew."""
        terms = np.vstack([self.terms.T, further.T]).T  # column by column, which is one plain copy
        border = terms.T @ (further * self.information[:, None])
        gram = np.hstack([np.vstack([self.gram, border[: len(self.gram)].T]), border])
        known = self.information, gram
        return fit_tuned(terms, self.y, self.units, self.binary, start, known)

    def scores(self, candidates: Array) -> Array:
        """Each unit's score for each term that was left out.

        The part of a term that the model can mimic is removed, since it would hide the rest.
        """
        products = self.terms.T @ (candidates * self.information[:, None])
        explained = self.terms @ inverse_times(self.root, products)
        return self.units.totals(self.residual[:, None] * (candidates - explained))

    def p_value(self, block: Array) -> float:
        """A robust score test of the terms' common variance, by Satterthwaite's approximation."""
        scores = self.scores(block)
        covariance = scores.T @ scores
        mean = covariance.trace()
        half_variance = (covariance**2).sum() + 1e-300
        statistic = (scores.sum(axis=0) ** 2).sum()
        return float(chdtrc(mean**2 / half_variance, statistic * mean / half_variance))

    def held_out(self, folds: Array) -> Array:
        """Each row's linear predictor, had its fold been left out, at the same penalties.

        It is one Newton step from the whole fit, which is exact for least squares.
        """
        hessian = self.gram + np.diag(self.ridge.penalty)
        pull = self.units.weights * self.residual
        eta = self.eta.copy()
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            terms = self.terms[rows]
            others = hessian - weighted_gram(terms, self.information[rows])
            eta[rows] -= terms @ solve(others, terms.T @ pull[rows])
        return eta


def fit_tuned(
    terms: Array,
    y: Array,
    units: Units,
    binary: bool,
    start: Ridge,
    known: tuple[Array, Array] | None = None,
) -> TunedFit:
    """Fit while tuning one penalty per block of terms, by Schall's (1991) REML iteration.

    ``known`` may hold working weights from near the start, and the cross-products under them.
    """
    weights, blocks = units.weights, start.blocks
    coef, penalty = start.coef, start.penalty
    eta = terms @ coef
    information, gram = known or (weights, np.empty(0))  # if unknown, set in the first step
    correlation = units.largest_correlation(terms)
    drift = 0.0 if known else np.inf
    for steps_left in range(_MAX_TUNING_STEPS, -1, -1):
        mean = expit(eta) if binary else eta
        if drift > _STALE:
            information = weights * mean * (1 - mean) if binary else weights
            gram, drift = weighted_gram(terms, information), 0.0
        root = inverse_root(gram + np.diag(penalty))
        gradient = terms.T @ (weights * (y - mean)) - penalty * coef
        step = inverse_times(root, gradient)
        move = terms @ step
        if binary:
            length = np.sqrt(move @ move / len(move))
            step = step / max(length, 1)
            move = move / max(length, 1)
            drift += length
        coef = coef + step
        eta = eta + move

        freedom = np.maximum(1 - penalty * np.einsum("ij,ij->j", root, root), 1e-12)
        residual = y - (expit(eta) if binary else eta)
        dispersion = units.design_effect(residual, correlation)
        least = _LEAST_PENALTY[binary] * dispersion
        if not binary:
            dispersion *= weights @ residual**2 / max(len(y) - freedom.sum(), 1)
        is_first = steps_left == _MAX_TUNING_STEPS
        settled = gradient @ step < _SETTLED * dispersion * freedom.sum() and not is_first
        if settled or not steps_left:
            break
        tuned = dispersion * np.bincount(blocks, freedom) / (np.bincount(blocks, coef**2) + 1e-24)
        penalty = np.where(blocks == FIXED, penalty, tuned.clip(least, _MOST_PENALTY)[blocks])
    ridge = Ridge(coef, penalty, blocks)
    return TunedFit(
        terms, y, units, binary, ridge, eta, information, gram, root, max(dispersion, 1e-12)
    )
