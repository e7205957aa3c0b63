"""Algorithm 1: project on one constraint after another until a sweep changes little."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd

from ifsens.common.arguments import child_seed, one_of, real_number, whole_number
from ifsens.common.typing import Array, Learners
from ifsens.common.units import Units
from ifsens.design.formula.matrix import one_sided_matrix
from ifsens.errors import InputError, InputTypeError, suggest
from ifsens.independence import Independence
from ifsens.learners.ensembles.crossfit import cross_fit, describe_failures
from ifsens.learners.ensembles.ensemble import (
    Ensemble,
    cross_validate,
    fit_ensemble,
    warn_of_failures,
)
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.superlearner import as_library
from ifsens.learners.training import Training
from ifsens.projection.base import Correction, Projection, Projector, Sweep
from ifsens.projection.bases import is_factor
from ifsens.projection.marginal import flexible_design, linear_design
from ifsens.projection.pairs import interaction_part
from ifsens.projection.variates import Submodel

_EVIDENCE = 2.0  # standard errors by which a step must lower the held-out error to be taken
_LONGEST_STEP = 2.0  # as a multiple of the fitted one
_NEGLIGIBLE_STEP = 1e-20  # its sum of squares, relative to that of the values
_SMALLEST_BLOCK = 20


@dataclass(frozen=True)
class SuperLearnerProjection(Projection):
    """Settings of ``projection="superlearner"``: the paper's Algorithm 1 and Appendix C.

    Parameters
    ----------
    learners : str, estimator, list of these or SuperLearner, optional
        They estimate E[phi | A, B, S], where phi is the influence value and the constraint is
        that A is independent of B given S. By default GLM, GAM and forest.
    tolerance : float, default 0.001
        A sweep projects on each constraint in turn. Sweeps stop when the mean squared change over
        one is at most this share of the variance of phi.
    max_sweeps : int, default 20
        Stopping here without converging gives a `ConvergenceWarning`, unless this is 1.
    marginalization : str, default "flexible"
        The regression by which means given S are estimated: ``"flexible"`` (splines and
        interactions), ``"linear"``, or the right-hand side of a formula, such as
        ``"s + I(s^2)"``. Each constraint uses the terms that involve only its own S.
    block_size : int, default 128
        Marginalizing predicts the fit on pairs of rows. They are paired only within blocks of
        about this size, so that time is linear in n.
    as_published : bool, default False
        Follow the paper to the letter: fit and evaluate on the same rows within each fold, take
        every step in full, and stop when the last constraint's step alone is below ``tolerance``,
        taken as an absolute value. The reported variance then overstates the gain in precision.
    """

    learners: Learners | None = None
    tolerance: float = 1e-3
    max_sweeps: int = 20
    marginalization: str = "flexible"
    block_size: int = 128
    as_published: bool = False

    name: ClassVar[str] = "superlearner"
    cheap: ClassVar[bool] = False

    def __post_init__(self) -> None:
        as_library(self.learners)
        for name, least in (("max_sweeps", 1), ("block_size", _SMALLEST_BLOCK)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if real_number("tolerance", self.tolerance) < 0:
            raise InputError(f"tolerance cannot be negative; got {self.tolerance}.")
        if not isinstance(self.marginalization, str):
            raise InputTypeError(
                "marginalization must be 'flexible', 'linear' or a formula in a string; got "
                f"{self.marginalization!r}."
            )

    @property
    def calibrated(self) -> bool:
        """Whether the projected values' variance is the estimator's."""
        return not self.as_published

    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> Projector:
        """Encode each constraint for the learners; see `Projection.prepare`."""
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
    """Algorithm 1 for one sample and one split into folds."""

    def __init__(
        self, settings: SuperLearnerProjection, submodel: Submodel, folds: Array, seed: int
    ) -> None:
        self.settings = settings
        self.units = submodel.units
        self.folds = folds
        self.seed = seed
        self.library = as_library(settings.learners)
        self.failures: list[tuple[str, str, str]] = []
        block_rows = min(settings.block_size, int(np.bincount(folds).min()))
        self.constraints = [
            _encode(constraint, submodel.covariates, settings.marginalization, block_rows)
            for constraint in submodel.constraints
        ]

    def correct(self, values: Array, expected: Array | None) -> Correction:
        """Sweep each column until it settles; see `Projector.correct`. The plug-in is not used."""
        correction = np.zeros(values.shape)
        gains = np.zeros((len(self.constraints), values.shape[1]))
        history = []
        for column in range(values.shape[1]):
            for fold, rows, step in self._runs():
                start = values[rows, column]
                end, gained, sweeps = self._sweep(start, self.units.take(rows), step, fold)
                correction[rows, column] = start - end
                gains[:, column] += gained
                history += [replace(sweep, column=column) for sweep in sweeps]
        warn_of_failures(self.failures)
        self.failures = []
        return Correction(correction, gains, tuple(history))

    def _runs(self) -> Iterator[tuple[int, Array, Step]]:
        """Each run's fold, rows and kind of step: a run per fold as published, or one for all."""
        if not self.settings.as_published:
            yield 0, np.arange(len(self.folds)), self._held_out_step
            return
        for fold in range(self.folds.max() + 1):
            rows = np.flatnonzero(self.folds == fold)
            yield fold + 1, rows, partial(self._in_sample_step, rows)

    def _sweep(
        self, values: Array, units: Units, step: Step, fold: int
    ) -> tuple[Array, Array, list[Sweep]]:
        """One run: the projected values, each constraint's gain, and the history."""

        def sum_of_squares(column: Array) -> float:
            return float(units.variance(column[:, None])[0] * units.weights.sum() ** 2)

        settings, published = self.settings, self.settings.as_published
        tolerance = settings.tolerance if published else settings.tolerance * values.var()
        gains = np.zeros(len(self.constraints))
        history = []
        for sweep in range(1, settings.max_sweeps + 1):
            before_sweep = values
            for m in range(len(self.constraints)):
                # A held-out step keeps its seed, so a refused one is not retried until lucky.
                seed = child_seed(self.seed, fold, m, sweep if published else 0)
                before_step = values
                values = values - step(m, values, seed)
                gains[m] += sum_of_squares(before_step) - sum_of_squares(values)
            reference = before_step if published else before_sweep
            change = float(units.mean((values - reference) ** 2))
            converged = bool(change <= tolerance or settings.max_sweeps == 1)
            history.append(Sweep(0, fold, sweep, change, float(values.var()), converged))
            if converged:
                break
        return values, gains, history

    def _in_sample_step(self, rows: Array, m: int, values: Array, seed: int) -> Array:
        """The paper's step on constraint m: fitted and evaluated on the same rows."""
        constraint = self.constraints[m]
        data = Training(constraint.X[rows], values, self.units.take(rows))
        validation = cross_validate(self.library, data, seed)
        ensemble = fit_ensemble(self.library, data, validation, seed, data.X, constraint.label)
        self.failures += [(name, constraint.label, why) for name, why in ensemble.failures.items()]
        if not ensemble.informative:  # R's SuperLearner then predicts zero
            return np.zeros(len(rows))
        return self._marginalize(constraint, seed, ensemble, rows)

    def _held_out_step(self, m: int, values: Array, seed: int) -> Array:
        """The step on constraint m: cross-fitted, and scaled by its slope on the other folds."""
        constraint = self.constraints[m]

        def evaluate(ensemble: Ensemble, X: Array, rows: Array) -> Array:
            others = self.folds != self.folds[rows[0]]
            risk_of_constant = self.units.take(others).mean(values[others] ** 2)
            if np.nanmin(list(ensemble.risks.values())) >= risk_of_constant:
                return np.zeros(len(rows))  # no learner beats a constant, so skip the pairs
            return self._marginalize(constraint, seed, ensemble, rows)

        data = Training(constraint.X, values, self.units)
        everyone = np.ones(len(values), dtype=bool)
        regression = Regression(
            constraint.label, self.library, data, everyone, self.folds, seed, evaluate
        )
        fit = cross_fit([regression])[0]
        self.failures += describe_failures(constraint.label, fit.records)
        sizes = _step_sizes(values, fit.values, self.folds, self.units)
        return fit.values * sizes[self.folds]

    def _marginalize(self, c: _Constraint, seed: int, ensemble: Ensemble, rows: Array) -> Array:
        """The part of the ensemble's fit that the constraint removes, on these rows."""
        # Blocks are drawn at random: rows may arrive sorted by a covariate.
        shuffled = np.random.default_rng(seed).permutation(len(rows))
        n_blocks = math.ceil(len(rows) / self.settings.block_size)
        part = np.empty(len(rows))
        for block in np.array_split(shuffled, n_blocks):
            at = rows[block]
            part[block] = interaction_part(
                ensemble.predict, c.X[at], c.left, c.right, c.design[at], self.units.weights[at]
            )
        return part


def _step_sizes(values: Array, step: Array, folds: Array, units: Units) -> Array:
    """For each fold, the other folds' slope of values on the step, shrunk to zero unless clear."""
    sizes = np.zeros(folds.max() + 1)
    for fold in range(len(sizes)):
        others = units.take(folds != fold)
        pair = np.column_stack([values, step])[folds != fold]
        y, x = others.totals(pair - others.mean(pair)).T
        if x @ y > 0 and x @ x > _NEGLIGIBLE_STEP * (y @ y):
            slope = x @ y / (x @ x)
            # With t the slope over its sandwich standard error, shrink by 1 - (_EVIDENCE / t)^4.
            inverse_t_squared = ((x * (y - slope * x)) ** 2).sum() / (x @ y) ** 2
            shrinkage = max(1 - (_EVIDENCE**2 * inverse_t_squared) ** 2, 0)
            sizes[fold] = min(slope * shrinkage, _LONGEST_STEP)
    return sizes


def _encode(
    constraint: Independence, covariates: pd.DataFrame, marginalization: str, block_rows: int
) -> _Constraint:
    given = covariates[list(constraint.given)]
    if marginalization == "flexible":
        design = flexible_design(given, block_rows)
    elif marginalization == "linear":
        design = linear_design(given)
    else:
        design = _formula_design(marginalization, covariates, constraint)
    a = _dummy_coded(covariates[list(constraint.left)])
    b = _dummy_coded(covariates[list(constraint.right)])
    return _Constraint(
        label=f"the projection on {constraint}",
        X=np.hstack([a, b, _dummy_coded(given)]),
        left=slice(0, a.shape[1]),
        right=slice(a.shape[1], a.shape[1] + b.shape[1]),
        design=design,
    )


def _dummy_coded(frame: pd.DataFrame) -> Array:
    """The columns as numbers: a factor gives an indicator for each level but its first."""
    parts = [np.empty((len(frame), 0))]
    for _, column in frame.items():
        if is_factor(column):
            parts.append(pd.get_dummies(column).to_numpy(dtype=float)[:, 1:])
        else:
            parts.append(column.to_numpy())
    return np.column_stack(parts)


def _formula_design(formula: str, covariates: pd.DataFrame, constraint: Independence) -> Array:
    """An intercept, and the terms of the user's formula that lie within the conditioning set."""
    # A lone word that is like no covariate's name is a misspelt option, which one_of refuses.
    if formula.isidentifier() and formula not in covariates and not suggest(formula, covariates):
        one_of("marginalization, if it is not a formula,", formula, ("flexible", "linear"))
    matrix = one_sided_matrix(formula, covariates)
    given = set(constraint.given)
    within = [sources <= given for sources in matrix.sources]
    unused = given.difference(*compress(matrix.sources, within))
    if unused:
        raise InputError(
            f"The marginalization {formula!r} has no term for {', '.join(sorted(unused))}, on "
            f"which {constraint} conditions. Add one, or use marginalization='flexible'."
        )
    columns = matrix.values[:, within]
    return np.column_stack([np.ones(len(columns)), columns - columns.mean(axis=0)])
