"""The nuisance functions of a design, fitted once and topped up only when more are needed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ifsens._arguments import child_seed
from ifsens._parallel import one_thread, run_tasks
from ifsens._typing import Array
from ifsens.design import Design
from ifsens.design.units import Units
from ifsens.errors import DataError
from ifsens.learners.crossfit import MemberRecord, Regression, cross_fit, describe_failures
from ifsens.learners.ensemble import Ensemble, Training, warn_of_failures
from ifsens.learners.folds import assign_folds
from ifsens.learners.law import Law, fit_law
from ifsens.learners.plan import LearnerPlan
from ifsens.learners.riesz import fit_riesz

# E[T | X], E[Y | X, T = 0], E[Y | X, T = 1], E[Y | X] and E[Y | X, T]
REGRESSIONS = ("propensity", "outcome0", "outcome1", "outcome", "response")
_STEP = 0.15  # of the central difference, in residual standard deviations of the treatment


@dataclass(frozen=True, eq=False)
class Nuisances:
    """Out-of-fold predictions on one split of the rows."""

    folds: Array
    seed: int
    clip: float
    predictions: dict[str, Array]
    records: dict[str, tuple[MemberRecord, ...]] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()  # of the outcome in arms 0 and 1

    @property
    def propensity(self) -> Array:
        """P(T = 1 | X), clipped."""
        return self.predictions["propensity"].clip(self.clip, 1 - self.clip)

    def probability_of(self, arm: int) -> Array:
        return self.propensity if arm else 1 - self.propensity


def units_of(design: Design) -> Units:
    return Units.of(design.n, design.weights, design.cluster)


def split(design: Design, plan: LearnerPlan) -> list[Nuisances]:
    """Draw each repeat's folds, stratified by arm and outcome. Nothing is fitted yet."""
    strata = design.t * design.treatment.binary + 2 * design.y * design.outcome.binary
    splits = []
    for repeat in range(plan.repeats):
        seed, folds = child_seed(plan.seed, repeat), design.folds
        if folds is None:
            folds = assign_folds(units_of(design), plan.folds, seed, strata)
        splits.append(Nuisances(folds, seed, plan.clip, dict(design.nuisances)))
    return splits


def learn(
    design: Design, splits: Sequence[Nuisances], needs: Collection[str], plan: LearnerPlan
) -> tuple[Nuisances, ...]:
    """Fit whichever ``needs`` are missing: any of REGRESSIONS, "laws" and "riesz"."""
    # The response's slope is taken over a step that the treatment's regression sets.
    for stage in (REGRESSIONS[:-1], REGRESSIONS[-1:]):
        names = [name for name in stage if name in needs and name not in splits[0].predictions]
        if names:
            splits = _add_regressions(design, splits, names, plan)
    if "riesz" in needs and "riesz" not in splits[0].predictions:
        splits = [_add_riesz(design, nuisances) for nuisances in splits]
    if "laws" in needs and not splits[0].laws:
        splits = _add_laws(design, splits, plan)
    if "outcome0" in needs and any(np.isin(n.propensity, (0, 1)).any() for n in splits):
        raise DataError("Some propensities are exactly 0 or 1. Give clip a positive value.")
    return tuple(splits)


def _add_regressions(
    design: Design, splits: Sequence[Nuisances], names: list[str], plan: LearnerPlan
) -> list[Nuisances]:
    regressions = [_regression(name, design, split, plan) for split in splits for name in names]
    fits = iter(cross_fit(regressions, plan.n_jobs, plan.progress))
    done, failures = [], []
    for nuisances in splits:
        predictions, records = dict(nuisances.predictions), dict(nuisances.records)
        for name, fit in zip(names, fits, strict=False):
            records[name] = fit.records
            failures += describe_failures(name, fit.records)
            if name == "response":
                predictions["response"], predictions["response_slope"] = fit.values.T
            else:
                predictions[name] = fit.values
        done.append(replace(nuisances, predictions=predictions, records=records))
    warn_of_failures(failures)
    return done


def _regression(name: str, design: Design, nuisances: Nuisances, plan: LearnerPlan) -> Regression:
    units, usable, stream = units_of(design), np.ones(design.n, dtype=bool), REGRESSIONS.index(name)
    if name in ("outcome0", "outcome1"):
        usable = design.t == int(name[-1])
        stream = 1 + int(usable[0])  # keyed to the rows, so that swapping the labels swaps the fits
    library, target = (
        (plan.treatment, design.t) if name == "propensity" else (plan.outcome, design.y)
    )
    seed = child_seed(nuisances.seed, stream)
    data = Training(design.X, target, units, design.columns)
    regression = Regression(name, library, data, usable, nuisances.folds, seed)
    if name != "response":
        return regression
    step = _STEP * np.std(design.t - nuisances.predictions["propensity"])
    names = (design.treatment.name, *design.columns)
    data = Training(np.column_stack([design.t, design.X]), design.y, units, names)
    return replace(regression, data=data, evaluate=partial(_value_and_slope, step))


def _value_and_slope(step: float, ensemble: Ensemble, X: Array, rows: Array) -> Array:
    here, shift = X[rows], step * np.eye(X.shape[1])[0]
    slope = (ensemble.predict(here + shift) - ensemble.predict(here - shift)) / (2 * step)
    return np.column_stack([ensemble.predict(here), slope])


def _add_riesz(design: Design, nuisances: Nuisances) -> Nuisances:
    data = Training(design.X, design.t, units_of(design))
    mean, seed = nuisances.predictions["propensity"], child_seed(nuisances.seed, 5)
    with one_thread():
        values, slope = fit_riesz(data, mean, nuisances.folds, seed)
    found = {"riesz": values, "riesz_slope": slope}
    return replace(nuisances, predictions=nuisances.predictions | found)


def _add_laws(design: Design, splits: Sequence[Nuisances], plan: LearnerPlan) -> list[Nuisances]:
    data, arms = Training(design.X, design.y, units_of(design)), (design.t == 0, design.t == 1)
    tasks = [
        (data, arm, n.predictions[f"outcome{t}"], n.folds, child_seed(n.seed, 6, int(arm[0])))
        for n in splits
        for t, arm in enumerate(arms)
    ]
    if design.outcome.binary:
        laws = [Law.bernoulli(task[2]) for task in tasks]
    else:
        n_jobs = plan.n_jobs if design.n * len(splits) > 5000 else 1
        laws = list(run_tasks(fit_law, tasks, n_jobs=n_jobs, label="laws", progress=plan.progress))
    return [replace(n, laws=tuple(laws[2 * i : 2 * i + 2])) for i, n in enumerate(splits)]
