"""Algorithm 1: project on one constraint after another until a sweep changes little."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ifsens._arguments import child_seed, one_of, real_number, whole_number
from ifsens._typing import Array
from ifsens.design.onesided import one_sided_matrix
from ifsens.design.units import Units
from ifsens.errors import InputError, InputTypeError, suggest
from ifsens.independence import Independence
from ifsens.learners.crossfit import Regression, cross_fit, describe_failures
from ifsens.learners.ensemble import (
    Ensemble,
    Library,
    Training,
    cross_validate,
    fit_ensemble,
    warn_of_failures,
)
from ifsens.learners.superlearner import as_library
from ifsens.projection.base import Correction, Projection, Sweep
from ifsens.projection.bases import is_factor
from ifsens.projection.marginal import flexible_design, linear_design
from ifsens.projection.pairs import interaction_part
from ifsens.projection.variates import Submodel

_EVIDENCE = 2.0  # standard errors by which a step must lower the held-out error to be taken


@dataclass(frozen=True)
class SuperLearnerProjection(Projection):
    """Settings of ``projection="superlearner"``: the paper's Algorithm 1 and Appendix C.

    Parameters
    ----------
    learners : optional
        For E[phi | A, B, S], in any form that `ifsens.fit` takes. By default GLM, GAM and forest.
    tolerance : float
        Sweeps stop when the mean squared change over a sweep is at most this share of the
        variance of phi.
    max_sweeps : int
        Reaching it draws a `ConvergenceWarning`, unless it is 1.
    marginalization : str
        ``"flexible"``, ``"linear"``, or the right-hand side of a formula, such as
        ``"s + I(s^2)"``. Each constraint uses the terms that lie within its conditioning set.
    block_size : int
        Rows are paired only within blocks of about this size, so time is linear in n.
    as_published : bool
        Follow the paper to the letter: fit and evaluate on the same rows within each fold, take
        every step in full, and compare the last constraint's step alone with an absolute
        tolerance. The variance reported then falls by more than the estimator's does.
    """

    learners: Any = None
    tolerance: float = 1e-3
    max_sweeps: int = 20
    marginalization: str = "flexible"
    block_size: int = 128
    as_published: bool = False

    name: ClassVar[str] = "superlearner"
    cheap: ClassVar[bool] = False

    def __post_init__(self) -> None:
        as_library(self.learners)
        whole_number("max_sweeps", self.max_sweeps, 1)
        whole_number("block_size", self.block_size, 20)
        if real_number("tolerance", self.tolerance) < 0:
            raise InputError(f"tolerance cannot be negative; got {self.tolerance}.")
        if not isinstance(self.marginalization, str):
            raise InputTypeError("marginalization must be 'flexible', 'linear' or a formula.")

    @property
    def calibrated(self) -> bool:
        return not self.as_published

    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> _Alternating:
        return _Alternating(self, submodel, folds, seed)


@dataclass(frozen=True, eq=False)
class _Constraint:
    """A constraint's variables as numbers, A then B then S, and its marginalization design."""

    label: str
    X: Array
    left: slice
    right: slice
    design: Array


# (constraint's position, current values, seed) -> what to subtract
Step = Callable[[int, Array, int], Array]


class _Alternating:
    def __init__(
        self, settings: SuperLearnerProjection, submodel: Submodel, folds: Array, seed: int
    ) -> None:
        self.settings, self.units, self.folds, self.seed = settings, submodel.units, folds, seed
        self.library: Library = as_library(settings.learners)
        self.failures: list[tuple[str, str, str]] = []
        block = min(settings.block_size, int(np.bincount(folds).min()))
        self.constraints = [
            self._encode(c, submodel.covariates, block) for c in submodel.constraints
        ]

    def correct(self, values: Array, expected: Array | None) -> Correction:
        correction = np.zeros(values.shape)
        gains, history = np.zeros((len(self.constraints), values.shape[1])), []
        groups: list[tuple[int, Array, Step]] = [(0, np.arange(len(values)), self._held_out_step)]
        if self.settings.as_published:
            by_fold = [np.flatnonzero(self.folds == k) for k in range(self.folds.max() + 1)]
            groups = [(k + 1, r, partial(self._in_sample_step, r)) for k, r in enumerate(by_fold)]
        for column in range(values.shape[1]):
            for fold, rows, step in groups:
                start = values[rows, column]
                end, gained, sweeps = self._sweep(start, self.units.take(rows), step, fold)
                correction[rows, column] = start - end
                gains[:, column] += gained
                history += [replace(sweep, column=column) for sweep in sweeps]
        warn_of_failures(self.failures)
        self.failures = []
        return Correction(correction, gains, tuple(history))

    def _sweep(
        self, values: Array, units: Units, step: Step, fold: int
    ) -> tuple[Array, Array, list[Sweep]]:
        def squares(column: Array) -> float:
            return float(units.variance(column[:, None])[0] * units.weights.sum() ** 2)

        settings, gains, history = self.settings, np.zeros(len(self.constraints)), []
        tolerance = settings.tolerance * (1 if settings.as_published else values.var())
        for sweep in range(1, settings.max_sweeps + 1):
            start = values
            for m in range(len(self.constraints)):
                # A held-out step keeps its seed, so a refused one is not retried until lucky.
                seed = child_seed(self.seed, fold, m, sweep * settings.as_published)
                before, values = values, values - step(m, values, seed)
                gains[m] += squares(before) - squares(values)
            change = float(units.mean((values - (before if settings.as_published else start)) ** 2))
            done = change <= tolerance or settings.max_sweeps == 1
            history.append(Sweep(0, fold, sweep, change, float(values.var()), bool(done)))
            if done:
                break
        return values, gains, history

    def _in_sample_step(self, rows: Array, m: int, values: Array, seed: int) -> Array:
        constraint = self.constraints[m]
        data = Training(constraint.X[rows], values, self.units.take(rows))
        validation = cross_validate(self.library, data, seed)
        ensemble = fit_ensemble(self.library, data, validation, seed, data.X, constraint.label)
        self.failures += [(name, constraint.label, why) for name, why in ensemble.failures.items()]
        if not ensemble.informative:  # R's SuperLearner then predicts zero
            return np.zeros(len(rows))
        return self._marginalize(constraint, seed, ensemble, rows)

    def _held_out_step(self, m: int, values: Array, seed: int) -> Array:
        constraint, everyone = self.constraints[m], np.ones(len(values), dtype=bool)

        def evaluate(ensemble: Ensemble, X: Array, rows: Array) -> Array:
            others = self.folds != self.folds[rows[0]]
            units, training = self.units.take(others), values[others]
            if np.nanmin(list(ensemble.risks.values())) >= units.mean(training**2):
                return np.zeros(len(rows))  # no learner beats a constant, so skip the pairs
            return self._marginalize(constraint, seed, ensemble, rows)

        data = Training(constraint.X, values, self.units)
        regression = Regression(
            constraint.label, self.library, data, everyone, self.folds, seed, evaluate
        )
        fit = cross_fit([regression])[0]
        self.failures += describe_failures(constraint.label, fit.records)
        return fit.values * _step_sizes(values, fit.values, self.folds, self.units)[self.folds]

    def _marginalize(self, c: _Constraint, seed: int, ensemble: Ensemble, rows: Array) -> Array:
        # Blocks are drawn at random: rows may arrive sorted by a covariate.
        order = np.random.default_rng(seed).permutation(len(rows))
        part = np.empty(len(rows))
        for block in np.array_split(order, -(-len(rows) // self.settings.block_size)):
            at = rows[block]
            part[block] = interaction_part(
                ensemble.predict, c.X[at], c.left, c.right, c.design[at], self.units.weights[at]
            )
        return part

    def _encode(
        self, constraint: Independence, covariates: pd.DataFrame, block: int
    ) -> _Constraint:
        sides = (constraint.left, constraint.right, constraint.given)
        a, b, s = (_numeric(covariates[list(side)]) for side in sides)
        given, kind = covariates[list(constraint.given)], self.settings.marginalization
        if kind == "flexible":
            design = flexible_design(given, block)
        elif kind == "linear":
            design = linear_design(given)
        else:
            design = _own_design(kind, covariates, constraint)
        left, right = slice(0, a.shape[1]), slice(a.shape[1], a.shape[1] + b.shape[1])
        label = f"the projection on {constraint}"
        return _Constraint(label, np.hstack([a, b, s]), left, right, design)


def _step_sizes(values: Array, step: Array, folds: Array, units: Units) -> Array:
    """For each fold, the other folds' slope of values on the step, shrunk to zero unless clear."""
    sizes = np.zeros(folds.max() + 1)
    for fold in range(len(sizes)):
        others = units.take(folds != fold)
        pair = np.column_stack([values, step])[folds != fold]
        y, x = others.totals(pair - others.mean(pair)).T
        if x @ y > 0 and x @ x > 1e-20 * (y @ y):
            slope = x @ y / (x @ x)
            noise = ((x * (y - slope * x)) ** 2).sum() / (x @ y) ** 2
            sizes[fold] = min(slope * max(1 - (_EVIDENCE**2 * noise) ** 2, 0), 2)
    return sizes


def _numeric(frame: pd.DataFrame) -> Array:
    parts = [
        pd.get_dummies(column).to_numpy(dtype=float)[:, 1:]
        if is_factor(column)
        else column.to_numpy()
        for _, column in frame.items()
    ]
    return np.column_stack([np.empty((len(frame), 0)), *parts])


def _own_design(formula: str, covariates: pd.DataFrame, constraint: Independence) -> Array:
    if formula.isidentifier() and formula not in covariates and not suggest(formula, covariates):
        one_of("marginalization, unless a formula,", formula, ("flexible", "linear"))
    matrix = one_sided_matrix(formula, covariates)
    X, sources = matrix.values, matrix.sources
    unused = set(constraint.given).difference(*(s for s in sources if s <= set(constraint.given)))
    if unused:
        raise InputError(
            f"The marginalization {formula!r} has no term for {', '.join(sorted(unused))}, on "
            f"which {constraint} conditions. Add one, or use marginalization='flexible'."
        )
    within = X[:, [source <= set(constraint.given) for source in sources]]
    return np.column_stack([np.ones(len(X)), within - within.mean(axis=0)])
