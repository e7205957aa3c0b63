"""Fitting the nuisance functions of a design, once, and more of them only when they are needed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.parallel import one_thread, run_tasks
from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.design import Design
from ifsens.design.limits import MIN_ARM
from ifsens.design.separation import separating_covariate
from ifsens.errors import DataError, LearnerWarning, warn
from ifsens.learners.ensembles.crossfit import cross_fit, describe_failures
from ifsens.learners.ensembles.ensemble import warn_of_failures
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.ensembles.regression import Regression
from ifsens.nuisances.balance import balance_arm, treatment_clustering
from ifsens.nuisances.calibration import miscalibration
from ifsens.nuisances.features import training_data
from ifsens.nuisances.hazards import PersonPeriods
from ifsens.nuisances.law import Law, fit_law
from ifsens.nuisances.partialling import partial_out
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances
from ifsens.nuisances.refit import outcome_errors, refitted_hazards
from ifsens.nuisances.regressions import order_of_appearance, regressions_for, response_regression
from ifsens.nuisances.riesz import fit_riesz

_RIESZ_STREAM, _LAW_STREAM, _REFIT_STREAM, _HAZARD_STREAM = 5, 6, 9, 11  # of random numbers
_LAWS_WORTH_WORKERS = 20_000  # rows


def split(design: Design, plan: LearnerPlan) -> list[Nuisances]:
    """Draw each repeat's folds, stratified by arm and outcome. Nothing is fitted yet."""
    outcome = design.y if design.outcome.binary else np.zeros(design.n)
    if design.event is not None:
        outcome = design.event
    if design.seen is not None:
        outcome = np.where(design.seen, outcome, 2)
    strata = 3 * design.t + outcome if design.n_arms else outcome
    splits = []
    for repeat in range(plan.repeats):
        seed, folds = child_seed(plan.seed, repeat), design.folds
        if folds is None:
            folds = assign_folds(design.fold_units, plan.folds, seed, strata)
        splits.append(
            Nuisances(folds, seed, plan.clip, dict(design.nuisances), floors=_floors(design))
        )
    return splits


def _floors(design: Design) -> tuple[float, ...]:
    """Each arm's share, over the root of the smallest arm's effective size.

    No row then weighs more than that root times what it would under a coin with the arm's share.
    """
    weights = [design.units.weights * (design.t == arm) for arm in range(design.n_arms)]
    smallest = min(map(effective_size, weights), default=0) / treatment_clustering(design)
    return tuple(float(w.mean() / np.sqrt(max(smallest, 2))) for w in weights)


def learn(
    design: Design, splits: Sequence[Nuisances], needs: Collection[str], plan: LearnerPlan
) -> tuple[Nuisances, ...]:
    """Fit whichever ``needs`` are not there yet.

    They are "propensity", "outcome", "response" and "riesz", and for each arm "outcomes", "laws"
    and "errors". Whatever missing or censored outcomes require comes with "outcomes".
    """
    fitter = _Fitter(design, list(splits), plan)
    by_arm = "outcomes" in needs
    # Supplied nuisances and the preset keep the plain one-step estimator.
    refined = plan.refined and not design.nuisances
    names = [name for name in ("propensity", "outcome") if name in needs]
    if by_arm and design.event is None:
        names.append("outcomes")
    if by_arm and design.seen is not None:
        names.append("seen")
    fitter.add_regressions(names)
    with one_thread():
        if "response" in needs:
            fitter.add_response_and_riesz()
        if by_arm:
            fitter.settle_propensities()
        if by_arm and design.event is not None:
            fitter.add_hazards(with_errors=refined and "errors" in needs)
        elif by_arm and ("laws" in needs or design.seen is not None):
            fitter.add_laws(fenced=refined)
        if refined:
            fitter.refine(needs)
    return tuple(fitter.splits)


def _first_column(values: Array) -> Array:
    return values if values.ndim == 1 else values[:, 0]


class _Fitter:
    """The steps of `learn`. Each replaces the splits by fuller ones, unless it was done before."""

    def __init__(self, design: Design, splits: list[Nuisances], plan: LearnerPlan) -> None:
        self.design, self.splits, self.plan = design, splits, plan
        self.data = training_data(design, plan.refined)
        self.arms = range(design.n_arms)

    def add_regressions(self, names: list[str]) -> None:
        work = []
        for each in self.splits:
            settings = self.design, self.data, self.plan, each.folds, each.seed
            wanted = [r for name in names for r in regressions_for(name, *settings)]
            work.append([r for r in wanted if r.label not in each.predictions])
        for repeat, values in enumerate(self._cross_fit(work)):
            # A second column is the prediction for an unseen level of the sparse factors.
            own = {name: _first_column(v) for name, v in values.items()}
            levelless = {name: v[:, 1] for name, v in values.items() if v.ndim == 2}
            self._update(repeat, own, levelless=self.splits[repeat].levelless | levelless)

    def add_response_and_riesz(self) -> None:
        """For the average derivative. Both build on the treatment's regression."""
        if "riesz" in self.splits[0].predictions:
            return
        design = self.design
        means = [each.predictions["propensity"] for each in self.splits]
        work = [
            [response_regression(design, self.data, self.plan, each.folds, each.seed, mean)]
            for each, mean in zip(self.splits, means, strict=True)
        ]
        for repeat, values in enumerate(self._cross_fit(work)):
            each, treatment = self.splits[repeat], replace(self.data, y=design.t)
            riesz = fit_riesz(
                treatment, means[repeat], each.folds, child_seed(each.seed, _RIESZ_STREAM)
            )
            names = "response", "response_slope", "riesz", "riesz_slope"
            self._update(repeat, dict(zip(names, (*values["response"].T, *riesz), strict=True)))

    def settle_propensities(self) -> None:
        """Make the arms' probabilities sum to one, check them, and trim the rows by them."""
        if self.design.arms:
            for repeat, each in enumerate(self.splits):
                fitted = np.array([each.fitted_probability(arm) for arm in self.arms]) + 1e-300
                shares = fitted / fitted.sum(axis=0)
                self._update(repeat, {f"propensity{arm}": shares[arm] for arm in self.arms})
        if any(each.probability_of(arm).min() == 0 for each in self.splits for arm in self.arms):
            raise DataError("Some propensities are exactly 0 or 1. Give clip a positive value.")
        if self.plan.trim and self.splits[0].kept is None:
            kept = self._rows_to_keep()
            self.splits = [replace(each, kept=kept) for each in self.splits]

    def add_laws(self, fenced: bool) -> None:
        design, plan = self.design, self.plan
        if self.splits[0].laws:
            return
        tasks = []
        for each in self.splits:
            for arm in self.arms:
                mean, rows = each.predictions[f"outcome{arm}"], design.seen_in(arm) & design.weighs
                place = int(order_of_appearance(design.t)[arm])  # not its label
                stream = place if design.arms else 1 - place
                seed = child_seed(each.seed, _LAW_STREAM, stream)
                tasks.append((self.data, rows, mean, each.folds, seed, fenced))
        if design.outcome.binary:
            laws = iter([Law.bernoulli(mean) for _, _, mean, *_ in tasks])
        else:
            n_jobs = plan.n_jobs if design.n * len(self.splits) > _LAWS_WORTH_WORKERS else 1
            fitted = run_tasks(fit_law, tasks, n_jobs=n_jobs, label="laws", progress=plan.progress)
            laws = iter(list(fitted))
        self.splits = [replace(s, laws=tuple(next(laws) for _ in self.arms)) for s in self.splits]

    def add_hazards(self, with_errors: bool) -> None:
        """The event's hazard by the outcome's learners, and censoring's by the treatment's."""
        if not self.splits[0].event_hazards:
            self._add_hazards("event_hazards", censoring=False)
            self._add_hazards("censoring_hazards", censoring=True)
        if with_errors and not self.splits[0].refitted_hazards:
            for repeat, each in enumerate(self.splits):
                seed = child_seed(each.seed, _REFIT_STREAM)
                periods = PersonPeriods.of(self.design, self.data, each.folds, censoring=False)
                hazards = refitted_hazards(periods, each.event_hazards, self.plan, seed)
                self._update(repeat, refitted_hazards=hazards)

    def refine(self, needs: Collection[str]) -> None:
        """Add what takes the estimator beyond the plain one-step."""
        design = self.design
        for repeat, each in enumerate(self.splits):
            if "outcomes" in needs and not each.balances:
                balances = [
                    balance_arm(design, a, each.probability_of(a), each.kept) for a in self.arms
                ]
                self._update(repeat, balances=tuple(balances))
            if "outcome" in needs and each.partialled is None:
                fitted = each.predictions | each.levelless
                partialled = partial_out(design, fitted["propensity"], fitted["outcome"])
                self._update(repeat, partialled=partialled)
            if "errors" in needs and design.event is None and not each.outcome_errors:
                means = [each.predictions[f"outcome{arm}"] for arm in self.arms]
                seed = child_seed(each.seed, _REFIT_STREAM)
                errors = outcome_errors(design, self.data, means, self.plan, each.folds, seed)
                self._update(repeat, outcome_errors=errors)

    def _update(
        self, repeat: int, predictions: dict[str, Array] | None = None, **fields: Any
    ) -> None:
        each = self.splits[repeat]
        predictions = each.predictions | (predictions or {})
        self.splits[repeat] = replace(each, predictions=predictions, **fields)

    def _cross_fit(
        self, work: list[list[Regression]], of_target: Callable[[Array], Array] = _first_column
    ) -> list[dict[str, Array]]:
        """Cross-fit each split's regressions, all at once, and warn of learners that did badly.

        ``of_target`` picks the predictions of the target out of values that hold more.
        """
        if not any(work):
            return []
        plan, failures, values = self.plan, [], []
        fits = iter(cross_fit([r for each in work for r in each], plan.n_jobs, plan.progress))
        cautions: dict[str, str] = {}
        for repeat, regressions in enumerate(work):
            done = {regression: next(fits) for regression in regressions}
            for regression, fit in done.items():
                failures += describe_failures(regression.label, fit.records)
                own = of_target(fit.values)
                if text := miscalibration(regression, own, fit.records):
                    cautions.setdefault(regression.label, text)
            records = {regression.label: fit.records for regression, fit in done.items()}
            self._update(repeat, records=self.splits[repeat].records | records)
            values.append({regression.label: fit.values for regression, fit in done.items()})
        warn_of_failures(failures)
        for text in cautions.values():
            warn(text, LearnerWarning)
        self.splits = [replace(s, cautions=(*s.cautions, *cautions.values())) for s in self.splits]
        return values

    def _rows_to_keep(self) -> Array:
        """Those with enough chance of every arm, on average over the repeats."""
        trim, t = self.plan.trim, self.design.t
        fitted = [[each.fitted_probability(arm) for arm in self.arms] for each in self.splits]
        kept = np.mean(fitted, axis=0).min(axis=0) >= trim - 1e-15
        fewest = min(int((kept & (t == arm)).sum()) for arm in self.arms)
        if fewest < MIN_ARM:
            remedy = "Use a smaller trim, or estimand='att' if one arm is rare."
            raise DataError(
                f"trim={trim:g} leaves {fewest} rows in an arm, and {MIN_ARM} are needed. "
                + (separating_covariate(self.design) or remedy)
            )
        return kept

    def _add_hazards(self, field: str, censoring: bool) -> None:
        library = self.plan.treatment if censoring else self.plan.outcome
        periods = [
            PersonPeriods.of(self.design, self.data, s.folds, censoring) for s in self.splits
        ]
        seeds = [child_seed(each.seed, _HAZARD_STREAM, censoring) for each in self.splits]
        work = [each.regressions(library, seed) for each, seed in zip(periods, seeds, strict=True)]
        for repeat, values in enumerate(self._cross_fit(work, periods[0].own_chances)):
            hazards = (periods[repeat].hazard(arm, v) for arm, v in enumerate(values.values()))
            self._update(repeat, None, **{field: tuple(hazards)})
