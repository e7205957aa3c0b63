"""A generalised additive model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ifsens._arguments import real_number
from ifsens._typing import Array
from ifsens.errors import InputError
from ifsens.learners.base import Learner, Scaling, is_binary, relative_weights
from ifsens.learners.irls import NO_PENALTY, START_PENALTY, fit_penalised, fit_tuned
from ifsens.learners.products import Products
from ifsens.learners.remainders import find_remainders
from ifsens.learners.screening import Fit
from ifsens.learners.splines import Splines
from ifsens.learners.surface import Surface

_MOST_SPLINE_TERMS = 120
_REACH = 0.25  # of a curve past its column's usual range
_ROUNDS = 3  # of adding products
_KNOTS_TESTED, _MOST_KNOTS = 40, 150
_SURFACE_PENALTY = 0.1  # before tuning
_CHUNK = 16384


@dataclass(frozen=True, eq=False)
class _Terms:
    """Coefficients and their penalties. Terms of one block share a penalty."""

    coef: Array
    penalty: Array
    blocks: Array

    def plus(self, blocks: Array, penalty: float) -> _Terms:
        """With further terms at zero, in new blocks numbered from 0."""
        return _Terms(
            np.append(self.coef, np.zeros(len(blocks))),
            np.append(self.penalty, np.full(len(blocks), penalty)),
            np.append(self.blocks, self.blocks.max() + 1 + blocks),
        )

    def tuned(self, design: Array, y: Array, weights: Array, binary: bool) -> _Terms:
        fitted = fit_tuned(design, y, weights, self.penalty, self.blocks, binary, self.coef)
        return _Terms(*fitted, self.blocks)


class GAM(Learner):
    """Penalised splines for the numeric columns, and the interactions that the data call for.

    Parameters
    ----------
    df : float, optional
        Degrees of freedom of each smooth, beyond the constant. ``df=2`` gives R's SL.gam: no
        interactions, and free linear terms. By default every term's penalty is tuned by REML.
        Products of columns, and then a smooth surface in all of them, join the model where a
        score test finds them.
    """

    def __init__(self, df: float | None = None) -> None:
        self.df = df

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> GAM:
        self.binary_ = is_binary(y)
        self.inputs_, self.target_ = Scaling.of(X), Scaling.of(y)
        self.products_: Products | None = None
        self.surface_: Surface | None = None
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
        eta = np.concatenate([self._terms_of(chunk) @ self.coef_ for chunk in chunks])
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
        size, p = int(np.clip(len(y) ** 0.27, 3, 12)), X.shape[1]
        self.splines_ = Splines.of(X, size, _MOST_SPLINE_TERMS, _REACH)
        curves = self.splines_.columns.repeat(self.splines_.size)
        terms = _Terms(np.zeros(1), np.array([NO_PENALTY]), np.zeros(1, dtype=int))
        terms = terms.plus(np.append(np.zeros(p, dtype=int), 1 + curves), START_PENALTY)
        design, owners = self._design(X), np.concatenate([[-1], np.arange(p), curves])
        loadings = [np.eye(len(owners))[1 : 1 + p], *find_remainders(design, owners, terms.blocks)]
        self.products_ = Products.none(np.vstack(loadings).T, len(y))
        for rounds_left in range(_ROUNDS, -1, -1):
            terms = terms.tuned(design, y, weights, self.binary_)
            fit = Fit.of(design, y, weights, terms.coef, terms.penalty, self.binary_)
            more = self.products_.extended(fit) if rounds_left else self.products_
            if not (found := len(more.pairs) - len(self.products_.pairs)):
                break
            self.products_, terms = more, terms.plus(np.arange(found), 1.0)
            design = self._design(X)
        self.coef_, scaled = terms.coef, fit.design[:, 1 : 1 + p]
        del design
        if p > 1 and Surface.of(scaled, _KNOTS_TESTED).is_needed(scaled, fit):
            self._add_surface(X, y, weights, terms, scaled)

    def _add_surface(
        self, X: Array, y: Array, weights: Array, terms: _Terms, scaled: Array
    ) -> None:
        """Fit a surface that treats all directions alike, then again where that one bends."""

        def fit_with(surface: Surface) -> Array:
            self.surface_ = surface
            start = terms.plus(np.zeros(len(surface.knots), dtype=int), _SURFACE_PENALTY)
            return start.tuned(self._design(X), y, weights, self.binary_).coef

        first = Surface.of(scaled, int(min(5 * len(y) ** 0.45, _MOST_KNOTS)))
        self.coef_ = fit_with(first.focused(scaled, fit_with(first)[len(terms.coef) :]))

    def _design(self, X: Array) -> Array:
        """All the terms, a chunk of rows at a time, so that a large design is held only once."""
        if len(X) <= _CHUNK:
            return self._terms_of(X)
        design = np.empty((len(X), self._terms_of(X[:1]).shape[1]))
        for start in range(0, len(X), _CHUNK):
            design[start : start + _CHUNK] = self._terms_of(X[start : start + _CHUNK])
        return design

    def _terms_of(self, X: Array) -> Array:
        scaled, smooth = self.inputs_.apply(X), self.splines_.expand(X)
        smooth = smooth.reshape(len(X), math.prod(smooth.shape[1:]))
        parts = [np.concatenate([np.ones((len(X), 1)), scaled, smooth], axis=1)]
        if self.products_ and self.products_.pairs:
            parts.append(self.products_.expand(parts[0]))
        if self.surface_:
            parts.append(self.surface_.expand(scaled))
        return np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]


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
