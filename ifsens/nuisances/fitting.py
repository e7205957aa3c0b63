"""The nuisance functions of a design, fitted once and topped up only when more are needed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ifsens._arguments import child_seed
from ifsens._parallel import one_thread, run_tasks
from ifsens._typing import Array
from ifsens._units import effective_size
from ifsens.design import Design
from ifsens.errors import DataError, LearnerWarning, warn
from ifsens.learners.ensembles.crossfit import MemberRecord, cross_fit, describe_failures
from ifsens.learners.ensembles.ensemble import warn_of_failures
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.training import Training
from ifsens.nuisances.balance import (
    Balance,
    Partialled,
    balance_arm,
    partial_out,
    treatment_clustering,
)
from ifsens.nuisances.calibration import miscalibration
from ifsens.nuisances.features import training_data
from ifsens.nuisances.law import Law, fit_law
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.refit import outcome_errors
from ifsens.nuisances.regressions import (
    ARM_OUTCOMES,
    REGRESSIONS,
    regressions_for,
    response_regression,
)
from ifsens.nuisances.riesz import fit_riesz

_RIESZ_STREAM, _LAW_STREAM, _REFIT_STREAM = 5, 6, 9  # of random numbers
_LAWS_WORTH_WORKERS = 20_000  # rows


@dataclass(frozen=True, eq=False)
class Nuisances:
    """Out-of-fold predictions on one split of the rows, and what is derived from them."""

    folds: Array
    seed: int
    clip: float | None  # as the user gave it
    predictions: dict[str, Array]
    records: dict[str, tuple[MemberRecord, ...]] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()  # of the outcome in arms 0 and 1
    floors: tuple[float, ...] = ()  # the least P(T = arm | X), where clip is None
    levelless: dict[str, Array] = field(default_factory=dict)  # for unseen levels of sparse factors
    # The plain one-step estimator has none of these:
    balances: tuple[Balance, ...] = ()  # of arms 0 and 1
    partialled: Partialled | None = None
    outcome_errors: tuple[Array, ...] = ()  # simulated, of the regressions in arms 0 and 1
    cautions: tuple[str, ...] = ()  # about miscalibrated learners

    def propensity(self, arms: Collection[int] = (0, 1)) -> Array:
        """P(T = 1 | X), clipped for an estimand that divides by the probabilities of ``arms``."""
        fitted = self.predictions["propensity"]
        if self.clip is not None:
            return fitted.clip(self.clip, 1 - self.clip)
        return fitted.clip(self.floors[1] * (1 in arms), 1 - self.floors[0] * (0 in arms))

    def probability_of(self, arm: int) -> Array:
        """P(T = arm | X), kept away from zero."""
        return self.propensity([1]) if arm else 1 - self.propensity([0])

    def emptied(self) -> Nuisances:
        """The same split, with nothing fitted."""
        return Nuisances(self.folds, self.seed, self.clip, {}, floors=self.floors)


def split(design: Design, plan: LearnerPlan) -> list[Nuisances]:
    """Draw each repeat's folds, stratified by arm and outcome. Nothing is fitted yet."""
    strata = design.t * design.treatment.binary + 2 * design.y * design.outcome.binary
    floors = _floors(design) if design.treatment.binary else ()
    splits = []
    for repeat in range(plan.repeats):
        seed, folds = child_seed(plan.seed, repeat), design.folds
        if folds is None:
            folds = assign_folds(design.units, plan.folds, seed, strata)
        splits.append(Nuisances(folds, seed, plan.clip, dict(design.nuisances), floors=floors))
    return splits


def _floors(design: Design) -> tuple[float, ...]:
    """Each arm's share, over the root of the smaller arm's effective size.

    No row then weighs more than that root times what it would under a coin with the arm's share.
    """
    weights = [design.units.weights * (design.t == arm) for arm in (0, 1)]
    smaller = min(map(effective_size, weights)) / treatment_clustering(design)
    return tuple(float(w.mean() / np.sqrt(max(smaller, 2))) for w in weights)


def learn(
    design: Design, splits: Sequence[Nuisances], needs: Collection[str], plan: LearnerPlan
) -> tuple[Nuisances, ...]:
    """Fit whichever ``needs`` are missing: any of REGRESSIONS, "laws", "errors" and "riesz"."""
    data = training_data(design, plan.refined)
    missing = [name for name in REGRESSIONS if name in needs and name not in splits[0].predictions]
    if first := [name for name in missing if name != "response"]:
        work = [regressions_for(first, design, data, plan, s.folds, s.seed) for s in splits]
        splits = _add_regressions(splits, work, plan)
    if "response" in missing:
        work = [
            [response_regression(design, data, plan, s.folds, s.seed, s.predictions["propensity"])]
            for s in splits
        ]
        splits = _add_regressions(splits, work, plan)
    if "outcome0" in needs:
        _check_positivity(splits)
    with one_thread():
        if "riesz" in needs and "riesz" not in splits[0].predictions:
            splits = [_add_riesz(design, data, nuisances) for nuisances in splits]
        if "laws" in needs and not splits[0].laws:
            splits = _add_laws(design, data, splits, plan)
        if _is_refined(design, plan):
            splits = [_refine(design, data, nuisances, needs, plan) for nuisances in splits]
    return tuple(splits)


def _is_refined(design: Design, plan: LearnerPlan) -> bool:
    """Supplied nuisances and the preset keep the plain one-step estimator."""
    return plan.refined and not design.nuisances


def _check_positivity(splits: Sequence[Nuisances]) -> None:
    if any(s.probability_of(arm).min() == 0 for s in splits for arm in (0, 1)):
        raise DataError("Some propensities are exactly 0 or 1. Give clip a positive value.")


def _add_regressions(
    splits: Sequence[Nuisances], work: list[list[Regression]], plan: LearnerPlan
) -> list[Nuisances]:
    """Cross-fit each split's regressions, all at once, and warn of learners that did badly."""
    fits = iter(cross_fit([r for each in work for r in each], plan.n_jobs, plan.progress))
    done, failures = [], []
    cautions: dict[str, str] = {}
    for nuisances, regressions in zip(splits, work, strict=True):
        predictions, records = dict(nuisances.predictions), dict(nuisances.records)
        levelless = dict(nuisances.levelless)
        for regression in regressions:
            name, fit = regression.label, next(fits)
            if name == "response":
                predictions[name], predictions["response_slope"] = fit.values.T
            elif fit.values.ndim == 2:
                predictions[name], levelless[name] = fit.values.T
            else:
                predictions[name] = fit.values
            records[name] = fit.records
            failures += describe_failures(name, fit.records)
            if caution := miscalibration(regression, predictions[name], fit.records):
                cautions.setdefault(name, caution)
        done.append(
            replace(nuisances, predictions=predictions, records=records, levelless=levelless)
        )
    warn_of_failures(failures)
    for caution in cautions.values():
        warn(caution, LearnerWarning)
    return [replace(s, cautions=(*s.cautions, *cautions.values())) for s in done]


def _add_riesz(design: Design, data: Training, nuisances: Nuisances) -> Nuisances:
    mean, seed = nuisances.predictions["propensity"], child_seed(nuisances.seed, _RIESZ_STREAM)
    values, slope = fit_riesz(replace(data, y=design.t), mean, nuisances.folds, seed)
    found = {"riesz": values, "riesz_slope": slope}
    return replace(nuisances, predictions=nuisances.predictions | found)


def _add_laws(
    design: Design, data: Training, splits: Sequence[Nuisances], plan: LearnerPlan
) -> list[Nuisances]:
    arms, fenced = (design.t == 0, design.t == 1), _is_refined(design, plan)
    tasks = [
        (
            data,
            arm,
            s.predictions[name],
            s.folds,
            child_seed(s.seed, _LAW_STREAM, int(arm[0])),
            fenced,
        )
        for s in splits
        for name, arm in zip(ARM_OUTCOMES, arms, strict=True)
    ]
    if design.outcome.binary:
        laws = [Law.bernoulli(mean) for _, _, mean, *_ in tasks]
    else:
        n_jobs = plan.n_jobs if design.n * len(splits) > _LAWS_WORTH_WORKERS else 1
        laws = list(run_tasks(fit_law, tasks, n_jobs=n_jobs, label="laws", progress=plan.progress))
    return [replace(s, laws=tuple(laws[2 * i : 2 * i + 2])) for i, s in enumerate(splits)]


def _refine(
    design: Design, data: Training, nuisances: Nuisances, needs: Collection[str], plan: LearnerPlan
) -> Nuisances:
    """Add what takes the estimator beyond the plain one-step."""
    if "outcome0" in needs and not nuisances.balances:
        balances = (balance_arm(design, arm, nuisances.probability_of(arm)) for arm in (0, 1))
        nuisances = replace(nuisances, balances=tuple(balances))
    if "outcome" in needs and nuisances.partialled is None:
        fitted = nuisances.predictions | nuisances.levelless
        residuals = design.t - fitted["propensity"], design.y - fitted["outcome"]
        nuisances = replace(nuisances, partialled=partial_out(design, *residuals))
    if "errors" in needs and not nuisances.outcome_errors:
        means = [nuisances.predictions[name] for name in ARM_OUTCOMES]
        seed = child_seed(nuisances.seed, _REFIT_STREAM)
        errors = outcome_errors(design, data, means, plan, nuisances.folds, seed)
        nuisances = replace(nuisances, outcome_errors=errors)
    return nuisances
