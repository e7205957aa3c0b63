"""Held-out predictions within each training fold, by which an ensemble's members are weighed.

The inner cross-validation reuses the outer folds. A fit that leaves out folds j and k validates
fold j for outer fold k, and fold k for outer fold j, so five folds need 10 inner fits and not 20.
The GAM and the forest need none at all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, TypeAlias

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.parallel import run_tasks
from ifsens.common.typing import Array
from ifsens.learners.base import Predictor, Validated
from ifsens.learners.ensembles.ensemble import (
    Validation,
    gather,
    hold_out,
    inner_folds,
    recording_failure,
    validate_by_refitting,
)
from ifsens.learners.ensembles.members import fit_validated
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.forest import Forest

POOLED = " (all arms)"  # follows the name of a member that was fitted to all arms at once
# With 2 folds, a pair leaves no rows to train on. From 12, the pairs outnumber fresh inner folds.
_REUSABLE_FOLDS = range(3, 12)


@dataclass(frozen=True)
class _HoldOutPair:
    """Predict two outer folds from the rest, by the members that cannot validate themselves."""

    regression: Regression
    pair: tuple[int, int]

    def run(self) -> Validation:
        regression = self.regression
        held = np.isin(regression.folds[regression.usable], self.pair)
        seed = child_seed(regression.seed, *self.pair)
        return hold_out(regression.library, regression.usable_data, held, seed)


@dataclass(frozen=True)
class _HoldOutAfresh:
    """The same members, on fresh inner folds of one outer fold's training rows."""

    regression: Regression
    fold: int

    def run(self) -> Validation:
        regression, library = self.regression, self.regression.library
        data = regression.data.take(regression.training_rows(self.fold))
        seed = child_seed(regression.seed, self.fold)
        return validate_by_refitting(library, data, inner_folds(library, data, seed), seed)


@dataclass(frozen=True)
class _SelfValidate:
    """One member's own validation, for one outer fold or, if ``fold`` is None, for all."""

    regression: Regression
    name: str
    fold: int | None

    def run(self) -> dict[int, Validation]:
        failures: dict[str, str] = {}
        results = {k: Validation(failures=failures) for k in range(self.regression.n_folds)}
        with recording_failure(self.name, failures):
            for fold, fit in self._fits().items():
                results[fold].add(self.name, fit)
        return results

    def _fits(self) -> dict[int, Validated]:
        regression = self.regression
        member = regression.library.members[self.name]
        if self.fold is None:
            data, folds = regression.usable_data, regression.folds[regression.usable]
            fits = member.learn_for_folds(data, folds, regression.n_folds, regression.seed)
            return dict(enumerate(fits))
        train = regression.training_rows(self.fold)
        seed = child_seed(regression.seed, self.fold)
        data, inner = regression.data.take(train), regression.folds[train]
        if regression.n_folds not in _REUSABLE_FOLDS:
            inner = inner_folds(regression.library, data, seed)
        return {self.fold: fit_validated(member, data, inner, seed)}


# Regressions and folds that need equal jobs share one result.
_Job: TypeAlias = _HoldOutPair | _HoldOutAfresh | _SelfValidate


def validate(
    wanted: Sequence[tuple[Regression, int]], n_jobs: int | None, progress: bool | None
) -> list[Validation]:
    """For each (regression, outer fold), its members' held-out predictions on the other folds."""
    several_folds = len({fold for _, fold in wanted}) > 1
    needs = [list(_jobs(regression, fold, several_folds)) for regression, fold in wanted]
    jobs = list(dict.fromkeys(job for each in needs for job in each))
    tasks = [(job,) for job in jobs]
    run = methodcaller("run")
    results = run_tasks(run, tasks, n_jobs=n_jobs, label="validating", progress=progress)
    done = dict(zip(jobs, results, strict=True))
    return [
        _combine(regression, fold, {job: done[job] for job in each})
        for (regression, fold), each in zip(wanted, needs, strict=True)
    ]


def _jobs(regression: Regression, fold: int, several_folds: bool) -> Iterator[_Job]:
    reusable = regression.n_folds in _REUSABLE_FOLDS
    if regression.library.cross_validated and reusable:
        for other in sorted(set(range(regression.n_folds)) - {fold}):
            yield _HoldOutPair(regression, (min(fold, other), max(fold, other)))
    elif regression.library.cross_validated:
        yield _HoldOutAfresh(regression, fold)
    for source in filter(None, (regression, regression.pooled)):
        for name in source.library.self_validated:
            member = source.library.members[name]
            shares_trees = isinstance(member, Forest) and member.is_adaptive
            for_all_folds = shares_trees and reusable and several_folds
            yield _SelfValidate(source, name, None if for_all_folds else fold)


def _combine(regression: Regression, fold: int, done: dict[_Job, Any]) -> Validation:
    """Put together what the jobs found of one outer fold's training rows."""
    folds = regression.folds[regression.usable]
    training = folds[folds != fold]
    parts, fitted = [], []
    for job, result in done.items():
        if isinstance(job, _HoldOutPair):
            other = sum(job.pair) - fold  # the pair's other fold
            in_other = folds[np.isin(folds, job.pair)] == other
            predictions = {name: values[in_other] for name, values in result.predictions.items()}
            parts.append((training == other, Validation(predictions, result.failures)))
        elif isinstance(job, _HoldOutAfresh):
            parts.append((np.ones(len(training), dtype=bool), result))
        else:
            fitted.append((job, result[fold]))
    whole = gather(parts, len(training))
    for job, result in fitted:
        is_pooled = job.regression is not regression
        name = job.name + POOLED if is_pooled else job.name
        if result.failures:
            whole.failures[name] = result.failures[job.name]
            continue
        fit = Validated(result.models[job.name], result.predictions[job.name])
        whole.add(name, _in_arm(fit, regression, job.regression, fold) if is_pooled else fit)
    return whole


def _in_arm(fit: Validated, arm: Regression, pooled: Regression, fold: int) -> Validated:
    """A member that was fitted to all arms, as a member of one arm's ensemble."""
    # The pooled X ends in the indicators of the arms, which any row of this arm shows.
    indicators = pooled.data.X[arm.usable.argmax(), arm.data.X.shape[1] :]
    in_arm = arm.usable[pooled.training_rows(fold)]
    return Validated(_InArm(fit.model, indicators), fit.held_out[in_arm])


@dataclass(frozen=True, eq=False)
class _InArm:
    model: Predictor
    indicators: Array

    def predict(self, X: Array) -> Array:
        return self.model.predict(np.hstack([X, np.tile(self.indicators, (len(X), 1))]))
