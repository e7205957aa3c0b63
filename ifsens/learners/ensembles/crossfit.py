"""Cross-fitting: every row is predicted by an ensemble that never saw its fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import effective_n_jobs

from ifsens.common.arguments import child_seed
from ifsens.common.parallel import run_tasks
from ifsens.common.typing import Array
from ifsens.learners.boosting import boost
from ifsens.learners.ensembles.ensemble import Validation, fit_ensemble
from ifsens.learners.ensembles.members import is_built_in
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.ensembles.validation import POOLED, validate

_WORTH_WORKERS = 6000  # rows summed over regressions; below this, starting workers costs more


@dataclass(frozen=True)
class MemberRecord:
    """How one learner did on one fold."""

    fold: int
    learner: str
    risk: float  # the lower, if it was also fitted to all arms at once
    weight: float
    failure: str | None
    pooled_weight: float = 0.0  # the part of the weight that went to its fit to all arms
    boosted_trees: int = 0  # that were added to its ensemble


@dataclass(frozen=True, eq=False)
class CrossFit:
    values: Array
    records: tuple[MemberRecord, ...]


def cross_fit(
    regressions: Sequence[Regression], n_jobs: int | None = 1, progress: bool | None = False
) -> list[CrossFit]:
    """Cross-fit several regressions at once, so that workers share all their fits."""
    wanted = [(r, fold) for r in regressions for fold in range(r.n_folds)]
    rows = [np.flatnonzero(r.folds == fold) for r, fold in wanted]
    parts = iter(_fit_folds(wanted, rows, n_jobs, progress))
    return [_assemble(r, [next(parts) for _ in range(r.n_folds)]) for r in regressions]


def fit_once(
    regressions: Sequence[Regression], rows: Sequence[Array], n_jobs: int | None
) -> list[Array]:
    """Of each regression, the first ensemble that `cross_fit` would make, at the given rows."""
    parts = _fit_folds([(r, 0) for r in regressions], rows, n_jobs, progress=False)
    return [part.values for part in parts]


def describe_failures(label: str, records: Sequence[MemberRecord]) -> list[tuple[str, str, str]]:
    """(learner, where, why) for each learner that failed in some fold."""
    failed: dict[str, list[MemberRecord]] = {}
    for record in records:
        if record.failure:
            failed.setdefault(record.learner, []).append(record)
    return [
        (name, f"{label}, fold {', '.join(str(r.fold + 1) for r in found)}", str(found[0].failure))
        for name, found in failed.items()
    ]


def _fit_folds(
    wanted: Sequence[tuple[Regression, int]],
    rows: Sequence[Array],
    n_jobs: int | None,
    progress: bool | None,
) -> list[CrossFit]:
    """For each (regression, fold), stack an ensemble on the other folds and predict some rows."""
    if _is_small({regression for regression, _ in wanted}) and effective_n_jobs(n_jobs) > 1:
        n_jobs = 1
    for regression, fold in wanted:
        regression.training_rows(fold)  # an empty arm is the data's fault, and not a learner's
    validations = validate(wanted, n_jobs, progress)
    tasks = [
        (replace(regression, pooled=None), fold, validation, new)
        for (regression, fold), validation, new in zip(wanted, validations, rows, strict=True)
    ]
    return list(run_tasks(_fit_fold, tasks, n_jobs=n_jobs, label="fitting", progress=progress))


def _is_small(regressions: set[Regression]) -> bool:
    ours = all(is_built_in(m) for r in regressions for m in r.library.members.values())
    return ours and sum(r.usable.sum() for r in regressions) < _WORTH_WORKERS


def _fit_fold(regression: Regression, fold: int, validation: Validation, rows: Array) -> CrossFit:
    library, X = regression.library, regression.data.X
    data = regression.data.take(regression.training_rows(fold))
    seed = child_seed(regression.seed, fold)
    label = f"{regression.label}, fold {fold + 1}"
    ensemble = fit_ensemble(library, data, validation, seed, X[rows], label)
    boosted = None
    if library.boosts:
        boosted = boost(ensemble, data, ensemble.combine(validation.predictions.__getitem__), seed)
    records, n_trees = [], boosted.n_trees if boosted else 0
    for name in library.members:
        risk = np.fmin(ensemble.risks[name], ensemble.risks.get(name + POOLED, np.nan))
        pooled = ensemble.weights.get(name + POOLED, 0.0)
        weight = ensemble.weights[name] + pooled
        failure = ensemble.failures.get(name)
        if failure is None and name + POOLED in ensemble.failures:
            failure = (
                f"Only its fit to all arms together failed. {ensemble.failures[name + POOLED]}"
            )
        records.append(MemberRecord(fold, name, risk, weight, failure, pooled, n_trees))
    return CrossFit(regression.evaluate(boosted or ensemble, X, rows), tuple(records))


def _assemble(regression: Regression, parts: list[CrossFit]) -> CrossFit:
    values = np.empty((len(regression.folds), *parts[0].values.shape[1:]))
    for fold, part in enumerate(parts):
        values[regression.folds == fold] = part.values
    return CrossFit(values, tuple(record for part in parts for record in part.records))
