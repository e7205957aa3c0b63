"""Cross-fitting: every row is predicted by an ensemble that never saw its fold.

The inner cross-validation reuses the outer folds. A fit that leaves out folds j and k validates
fold j for outer fold k, and fold k for outer fold j, so five folds need 15 fits instead of 30.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from joblib import effective_n_jobs

from ifsens._arguments import child_seed
from ifsens._parallel import run_tasks
from ifsens._typing import Array
from ifsens.errors import DataError
from ifsens.learners.base import Learner
from ifsens.learners.ensemble import (
    Ensemble,
    Library,
    Training,
    Validation,
    cross_validate,
    fit_ensemble,
    gather,
    hold_out,
)

_REUSABLE_FOLDS = range(3, 12)  # two leave nothing to train on; pairs of many outnumber fresh folds
_WORTH_WORKERS = 6000  # rows summed over regressions; below this, starting workers costs more


def _predict(ensemble: Ensemble, X: Array, rows: Array) -> Array:
    return ensemble.predict(X[rows])


@dataclass(frozen=True, eq=False)
class Regression:
    """One conditional mean to cross-fit."""

    label: str
    library: Library
    data: Training  # all n rows
    usable: Array  # mask of the rows to learn from, such as one arm
    folds: Array
    seed: int
    evaluate: Callable[[Ensemble, Array, Array], Array] = _predict  # (ensemble, X, rows of a fold)

    @property
    def n_folds(self) -> int:
        return int(self.folds.max()) + 1


@dataclass(frozen=True)
class MemberRecord:
    """How one learner did on one fold."""

    fold: int
    learner: str
    risk: float
    weight: float
    failure: str | None


@dataclass(frozen=True, eq=False)
class CrossFit:
    values: Array
    records: tuple[MemberRecord, ...]


def cross_fit(
    regressions: Sequence[Regression], n_jobs: int | None = 1, progress: bool | None = False
) -> list[CrossFit]:
    """Cross-fit several regressions at once, so that workers share all their fits."""
    if _is_small(regressions) and effective_n_jobs(n_jobs) > 1:
        n_jobs = 1
    pairs = [
        (r, pair)
        for r in regressions
        if r.n_folds in _REUSABLE_FOLDS
        for pair in combinations(range(r.n_folds), 2)
    ]
    validated = run_tasks(
        _hold_out_pair, pairs, n_jobs=n_jobs, label="validating", progress=progress
    )
    inner = dict(zip(pairs, validated, strict=True))
    outer = [(r, k, _validation_for(r, k, inner)) for r in regressions for k in range(r.n_folds)]
    del inner
    fitted = iter(
        list(run_tasks(_fit_fold, outer, n_jobs=n_jobs, label="fitting", progress=progress))
    )
    return [_assemble(r, [next(fitted) for _ in range(r.n_folds)]) for r in regressions]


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


def _is_small(regressions: Sequence[Regression]) -> bool:
    ours = all(isinstance(m, Learner) for r in regressions for m in r.library.members.values())
    return ours and sum(r.usable.sum() for r in regressions) < _WORTH_WORKERS


def _hold_out_pair(r: Regression, pair: tuple[int, int]) -> Validation:
    held = np.isin(r.folds[r.usable], pair)
    data = r.data if r.usable.all() else r.data.take(r.usable)
    return hold_out(r.library, data, held, child_seed(r.seed, *pair))


def _validation_for(
    r: Regression, k: int, inner: dict[tuple[Regression, tuple[int, int]], Validation]
) -> Validation | None:
    if r.n_folds not in _REUSABLE_FOLDS:
        return None
    folds = r.folds[r.usable]
    training, parts = folds[folds != k], []
    for j in set(range(r.n_folds)) - {k}:
        both = inner[r, (min(j, k), max(j, k))]
        mine = folds[(folds == j) | (folds == k)] == j
        predictions = {name: values[mine] for name, values in both.predictions.items()}
        parts.append((training == j, Validation(predictions, both.failures)))
    return gather(parts, len(training))


def _fit_fold(
    r: Regression, k: int, validation: Validation | None
) -> tuple[Array, list[MemberRecord]]:
    rows, train = np.flatnonzero(r.folds == k), r.usable & (r.folds != k)
    if not train.any():
        raise DataError(
            f"All the rows for {r.label} are in fold {k + 1}, which leaves none to learn from. "
            "Each arm must reach at least two folds, and so at least two clusters."
        )
    data, seed = r.data.take(train), child_seed(r.seed, k)
    validation = validation or cross_validate(r.library, data, seed)
    label = f"{r.label}, fold {k + 1}"
    ensemble = fit_ensemble(r.library, data, validation, seed, r.data.X[rows], label)
    records = [
        MemberRecord(k, name, ensemble.risks[name], weight, ensemble.failures.get(name))
        for name, weight in ensemble.weights.items()
    ]
    return r.evaluate(ensemble, r.data.X, rows), records


def _assemble(r: Regression, folds: list[tuple[Array, list[MemberRecord]]]) -> CrossFit:
    values = np.empty((len(r.folds), *folds[0][0].shape[1:]))
    for k, (part, _) in enumerate(folds):
        values[r.folds == k] = part
    return CrossFit(values, tuple(record for _, records in folds for record in records))
