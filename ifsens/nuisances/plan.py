"""Reading the arguments that say how nuisances are to be fitted."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ifsens.common.arguments import one_of, real_number, whole_number
from ifsens.design.limits import refuse_above
from ifsens.design.model import Design
from ifsens.errors import InputError
from ifsens.learners.ensembles.ensemble import Library
from ifsens.learners.superlearner import as_library

_ROLES = ("treatment", "outcome")


@dataclass(frozen=True)
class Refinements:
    """The steps beyond the plain one-step estimator."""

    shrink_levels: bool = False  # each level of a factor has an indicator, and rare ones shrink
    pool_arms: bool = False  # the adaptive learners are also fitted to all arms at once
    balance: bool = False  # the covariates' columns are taken out of the residuals
    correct_tilt: bool = False  # for its second-order bias, and for mispredicted outcomes
    calibrate_gains: bool = False  # a benchmark's gains are cleared of the learners' noise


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
    refinements: Refinements = Refinements()
    trim: float = 0.0

    def check_size(self, n_copies: int, design: Design) -> None:
        folds = self.folds if design.folds is None else int(design.folds.max()) + 1
        splits, remedy = n_copies * self.repeats, "Use fewer repeats, folds or imputed copies."
        refuse_above("MAX_FITS", splits * folds, "fits (copies x repeats x folds)", remedy)
        refuse_above("MAX_FITTED_ROWS", splits * design.n, "rows (copies x repeats x rows)", remedy)


def fold_ids(folds: Any) -> Any:
    """What ``folds`` holds if it names each row's fold, or None if it is a count."""
    return None if isinstance(folds, numbers.Number) else folds


def worker_count(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can use it."""
    if n_jobs is None:
        return None
    if (count := whole_number("n_jobs", n_jobs, -1024)) == 0:
        raise InputError("n_jobs cannot be 0. Use 1, or -1 for every core.")
    refuse_above("MAX_WORKERS", count, "workers", "Use n_jobs=-1 for every core.")
    return count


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
    refinements: Refinements,
) -> LearnerPlan:
    by_role = learners if isinstance(learners, Mapping) else dict.fromkeys(_ROLES, learners)
    for role in by_role:
        one_of("A key of learners", role, _ROLES)
    treatment, outcome = (
        as_library(default if by_role.get(role) is None else by_role[role]) for role in _ROLES
    )
    if default is None and by_role.get("outcome") is None:  # neither a preset's nor the user's
        outcome = replace(outcome, boosts=True)
    repeats = whole_number("repeats", repeats, 1)
    refuse_above("MAX_REPEATS", repeats, "repeats", "A few dozen are enough to steady the median.")
    if fold_ids(folds) is not None and repeats > 1:
        raise InputError(
            "repeats must be 1 when folds= gives each row's fold, since there is then only one "
            "split. To repeat, give a number of folds."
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
        treatment, outcome, count, repeats, clip, seed, n_jobs, progress, refinements, trim
    )
