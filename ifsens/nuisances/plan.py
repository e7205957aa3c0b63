"""Reading the arguments that say how nuisances are to be fitted."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ifsens.common.arguments import one_of, real_number, whole_number, worker_count
from ifsens.errors import InputError
from ifsens.learners.ensembles.ensemble import Library
from ifsens.learners.superlearner import as_library

_ROLES = ("treatment", "outcome")


@dataclass(frozen=True, eq=False)
class LearnerPlan:
    """How nuisances are to be fitted."""

    treatment: Library
    outcome: Library
    folds: int
    repeats: int
    clip: float | None
    seed: int
    n_jobs: int | None
    progress: bool | None
    # Whether to go beyond the plain one-step estimator: shrink rare levels, let the arms share
    # members, balance the covariates and correct the tilt's bias. The preset does none of it.
    refined: bool = False
    trim: float = 0.0


def fold_ids(folds: Any) -> Any:
    """What ``folds`` holds if it names each row's fold, or None if it is a count."""
    return None if isinstance(folds, numbers.Number) else folds


def make_plan(
    learners: Any,
    *,
    default: Any,
    folds: Any,
    repeats: Any,
    clip: Any,
    trim: Any,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    refined: bool,
) -> LearnerPlan:
    by_role = learners if isinstance(learners, Mapping) else dict.fromkeys(_ROLES, learners)
    for role in by_role:
        one_of("A key of learners", role, _ROLES)
    treatment, outcome = (
        as_library(default if by_role.get(role) is None else by_role[role]) for role in _ROLES
    )
    repeats = whole_number("repeats", repeats, 1)
    if fold_ids(folds) is not None and repeats > 1:
        raise InputError(
            "Fold ids fix one split, so there is none to repeat. Give a number of folds."
        )
    count = whole_number("folds", folds, 2) if fold_ids(folds) is None else 0
    if clip is not None and not 0 <= real_number("clip", clip) < 0.5:
        raise InputError(f"clip must be at least 0 and below 0.5, such as 0.01; got {clip}.")
    trim = 0.0 if trim is None else real_number("trim", trim)
    if not 0 <= trim < 0.5:
        raise InputError(f"trim must be at least 0 and below 0.5, such as 0.1; got {trim:g}.")
    clip = None if clip is None else float(clip)
    n_jobs = worker_count(n_jobs)
    return LearnerPlan(
        treatment, outcome, count, repeats, clip, seed, n_jobs, progress, refined, trim
    )
