"""Held-out predictions within each training fold, by which an ensemble's members are weighed.

The inner cross-validation reuses the outer folds. A fit that leaves out folds j and k validates
fold j for outer fold k, and fold k for outer fold j, so five folds need 10 inner fits and not 20.
The GAM and the forest need none at all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ifsens._arguments import child_seed
from ifsens._parallel import run_tasks
from ifsens._typing import Array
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

# A function and its arguments. Regressions and folds that need the same job share its result.
Job: TypeAlias = tuple[Any, ...]


def validate(
    wanted: Sequence[tuple[Regression, int]], n_jobs: int | None, progress: bool | None
) -> list[Validation]:
    """For each (regression, outer fold), its members' held-out predictions on the other folds."""
    several_folds = len({fold for _, fold in wanted}) > 1
    needs = [list(_jobs(regression, fold, several_folds)) for regression, fold in wanted]
    jobs = list(dict.fromkeys(job for each in needs for job in each))
    results = run_tasks(_run, jobs, n_jobs=n_jobs, label="validating", progress=progress)
    done = dict(zip(jobs, results, strict=True))
    return [
        _combine(regression, fold, {job: done[job] for job in each})
        for (regression, fold), each in zip(wanted, needs, strict=True)
    ]


def _jobs(regression: Regression, fold: int, several_folds: bool) -> Iterator[Job]:
    reusable = regression.n_folds in _REUSABLE_FOLDS
    if regression.library.cross_validated and reusable:
        for other in sorted(set(range(regression.n_folds)) - {fold}):
            yield _hold_out_pair, regression, (min(fold, other), max(fold, other))
    elif regression.library.cross_validated:
        yield _hold_out_afresh, regression, fold
    for source in filter(None, (regression, regression.pooled)):
        for name in source.library.self_validated:
            member = source.library.members[name]
            shares_trees = isinstance(member, Forest) and member.is_adaptive
            for_all_folds = shares_trees and reusable and several_folds
            yield _self_validate, source, name, None if for_all_folds else fold


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _hold_out_pair(regression: Regression, pair: tuple[int, int]) -> Validation:
    usable, seed = regression.usable, child_seed(regression.seed, *pair)
    data = regression.data if usable.all() else regression.data.take(usable)
    return hold_out(regression.library, data, np.isin(regression.folds[usable], pair), seed)


def _hold_out_afresh(regression: Regression, fold: int) -> Validation:
    data = regression.data.take(regression.training_rows(fold))
    library, seed = regression.library, child_seed(regression.seed, fold)
    return validate_by_refitting(library, data, inner_folds(library, data, seed), seed)


def _self_validate(regression: Regression, name: str, fold: int | None) -> dict[int, Validation]:
    """One member's validation for one outer fold, or for all of them if ``fold`` is None."""
    member, usable, folds = regression.library.members[name], regression.usable, regression.folds
    failures: dict[str, str] = {}
    results = {k: Validation(failures=failures) for k in range(regression.n_folds)}
    with recording_failure(name, failures):
        if fold is None:
            data = regression.data if usable.all() else regression.data.take(usable)
            fits = member.learn_for_folds(data, folds[usable], len(results), regression.seed)
            for result, fit in zip(results.values(), fits, strict=True):
                result.add(name, fit)
        else:
            train, seed = regression.training_rows(fold), child_seed(regression.seed, fold)
            data, inner = regression.data.take(train), folds[train]
            if regression.n_folds not in _REUSABLE_FOLDS:
                inner = inner_folds(regression.library, data, seed)
            results[fold].add(name, fit_validated(member, data, inner, seed))
    return results


def _combine(regression: Regression, fold: int, done: dict[Job, Any]) -> Validation:
    """Put together what the jobs found of one outer fold's training rows."""
    folds = regression.folds[regression.usable]
    training = folds[folds != fold]
    parts, fitted = [], []
    # A job's key is its pair of folds, its outer fold, or its member's name.
    for (function, source, key, *_), result in done.items():
        if function is _hold_out_pair:
            other = sum(key) - fold  # the pair's other fold
            in_other = folds[np.isin(folds, key)] == other
            predictions = {name: values[in_other] for name, values in result.predictions.items()}
            parts.append((training == other, Validation(predictions, result.failures)))
        elif function is _hold_out_afresh:
            parts.append((np.ones(len(training), dtype=bool), result))
        else:
            fitted.append((source, result[fold]))
    whole = gather(parts, len(training))
    for source, result in fitted:
        if source is regression:
            whole.failures.update(result.failures)
        for name, model in result.models.items():
            fit = Validated(model, result.predictions[name])
            if source is regression:
                whole.add(name, fit)
            else:
                whole.add(name + POOLED, _in_arm(fit, regression, source, fold))
    return whole


def _in_arm(fit: Validated, arm: Regression, pooled: Regression, fold: int) -> Validated:
    """A member that was fitted to all arms, as a member of one arm's ensemble."""
    # The pooled X ends in the indicators of the arms, which any row of this arm shows.
    indicators = pooled.data.X[arm.usable.argmax(), arm.data.X.shape[1] :]
    return Validated(
        _InArm(fit.model, indicators), fit.held_out[arm.usable[pooled.training_rows(fold)]]
    )


@dataclass(frozen=True, eq=False)
class _InArm:
    model: Predictor
    indicators: Array

    def predict(self, X: Array) -> Array:
        return self.model.predict(np.hstack([X, np.tile(self.indicators, (len(X), 1))]))
