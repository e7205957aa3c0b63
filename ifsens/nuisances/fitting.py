"""Fitting the nuisance functions of a design, once, and more of them only when they are needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.parallel import run_tasks
from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.design.model import Design
from ifsens.errors import DataError, LearnerWarning, warn
from ifsens.learners.ensembles.crossfit import cross_fit, describe_failures
from ifsens.learners.ensembles.ensemble import warn_of_failures
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.ensembles.regression import Regression
from ifsens.nuisances.balance import balance_arm, treatment_clustering
from ifsens.nuisances.calibration import miscalibration
from ifsens.nuisances.features import training_data
from ifsens.nuisances.law import Law, fit_law
from ifsens.nuisances.pairs_of_arms import couple
from ifsens.nuisances.partialling import partial_out
from ifsens.nuisances.plan import LearnerPlan, Refinements
from ifsens.nuisances.record import LEAST_PROBABILITY, Nuisances
from ifsens.nuisances.refit import DOUBT_OF_CORRECTION, REFIT_STREAM, outcome_errors
from ifsens.nuisances.regressions import Inputs, order_of_appearance, response_regression
from ifsens.nuisances.riesz import fit_riesz
from ifsens.nuisances.subgroups import balance_groups, partial_out_groups

_RIESZ_STREAM, _LAW_STREAM = 5, 6  # of random numbers
_LAWS_WORTH_WORKERS = 20_000  # rows


def split(design: Design, outcome_strata: Array, plan: LearnerPlan) -> list[Nuisances]:
    """Draw each repeat's folds, stratified by arm and outcome. Nothing is fitted yet."""
    strata = 3 * design.t + outcome_strata if design.n_arms else outcome_strata
    repeats = []
    for repeat in range(plan.repeats):
        seed, folds = child_seed(plan.seed, repeat), design.folds
        if folds is None:
            folds = assign_folds(design.fold_units, plan.folds, seed, strata)
        repeats.append(Nuisances(folds, seed, plan.clip, dict(design.nuisances)))
    return repeats


def _floors(design: Design, groups: Array | None) -> tuple[float | Array, ...]:
    """The least propensity of each arm: its share / sqrt(k), within each subgroup if there are any.

    Here k is the smallest arm's effective sample size. No row's weight then exceeds sqrt(k) times
    what it would be had the arms been randomised in those shares.
    """

    def among(rows: Array | slice) -> Array:
        weights, t = design.units.weights[rows], design.t[rows]
        by_arm = [weights * (t == arm) for arm in range(design.n_arms)]
        smallest = min(map(effective_size, by_arm), default=0) / clustering
        shares = np.array([each.sum() for each in by_arm]) / (weights.sum() or 1)
        return np.maximum(shares / np.sqrt(max(smallest, 2)), LEAST_PROBABILITY)

    clustering = treatment_clustering(design)
    if groups is None:
        return tuple(among(slice(None)).tolist())
    return tuple(np.array([among(groups == code) for code in range(groups.max() + 1)])[groups].T)


def _first_column(values: Array) -> Array:
    return values if values.ndim == 1 else values[:, 0]


class Fitter:
    """Each step replaces the repeats' nuisances by fuller ones, unless it was done before."""

    def __init__(self, design: Design, repeats: Sequence[Nuisances], plan: LearnerPlan) -> None:
        self.design, self.repeats, self.plan = design, list(repeats), plan
        self.data = training_data(design, plan.refinements.shrink_levels)
        self.arms = range(design.n_arms)
        # Supplied nuisances keep the plain one-step estimator.
        self.refinements = Refinements() if design.nuisances else plan.refinements

    def add_regressions(self, makers: Sequence[Callable[[Inputs], list[Regression]]]) -> None:
        work = []
        for each in self.repeats:
            wanted = [regression for make in makers for regression in make(self._inputs(each))]
            work.append([r for r in wanted if r.label.split()[0] not in each.predictions])
        for repeat, values in enumerate(self.cross_fit(work)):
            # A second column is the prediction for an unseen level of the sparse factors.
            own = {name: _first_column(v) for name, v in values.items()}
            second = {name: v[:, 1] for name, v in values.items() if v.ndim == 2}
            earlier = self.repeats[repeat].without_sparse_levels
            self.update(repeat, own, without_sparse_levels=earlier | second)
            self.repeats[repeat] = couple(self.repeats[repeat], self.design.n_arms)

    def add_response_and_riesz(self) -> None:
        """For the average derivative. Both build on the treatment's regression."""
        if "riesz" in self.repeats[0].predictions:
            return
        work = [
            [response_regression(self._inputs(each), each.predictions["propensity"])]
            for each in self.repeats
        ]
        for repeat, values in enumerate(self.cross_fit(work)):
            each, treatment = self.repeats[repeat], replace(self.data, y=self.design.t)
            seed = child_seed(each.seed, _RIESZ_STREAM)
            riesz = fit_riesz(treatment, each.predictions["propensity"], each.folds, seed)
            names = "response", "response_slope", "riesz", "riesz_slope"
            self.update(repeat, dict(zip(names, (*values["response"].T, *riesz), strict=True)))

    def add_floors(self, is_clipped: bool) -> None:
        """The least probability of each arm, by which a score may divide."""
        for repeat, each in enumerate(self.repeats):
            if not each.floors:
                unclipped = (LEAST_PROBABILITY,) * len(self.arms)
                floors = _floors(self.design, each.groups) if is_clipped else unclipped
                self.update(repeat, floors=floors)

    def settle_propensities(self) -> None:
        """Make the arms' probabilities sum to one, and check them."""
        if self.design.arms:
            for repeat, each in enumerate(self.repeats):
                fitted = np.array([each.fitted_probability(arm) for arm in self.arms]) + 1e-300
                shares = fitted / fitted.sum(axis=0)
                self.update(repeat, {f"propensity{arm}": shares[arm] for arm in self.arms})
        if any(each.probability_of(arm).min() == 0 for each in self.repeats for arm in self.arms):
            raise DataError("Some propensities are exactly 0 or 1. Give clip a positive value.")

    def add_laws(self, observed: Array) -> None:
        design, plan = self.design, self.plan
        if self.repeats[0].laws:
            return
        tasks = []
        for each, arm in product(self.repeats, self.arms):
            rows = (design.t == arm) & observed & design.training_rows
            place = int(order_of_appearance(design.t)[arm])  # not its label
            seed = child_seed(each.seed, _LAW_STREAM, place if design.arms else 1 - place)
            mean = each.predictions[f"outcome{arm}"]
            tasks.append((self.data, rows, mean, each.folds, seed, self.refinements.correct_tilt))
        if design.outcome.binary:
            laws = iter([Law.bernoulli(mean) for _, _, mean, *_ in tasks])
        else:
            n_jobs = plan.n_jobs if design.n * len(self.repeats) > _LAWS_WORTH_WORKERS else 1
            fitted = run_tasks(fit_law, tasks, n_jobs=n_jobs, label="laws", progress=plan.progress)
            laws = iter(list(fitted))
        self.repeats = [replace(s, laws=tuple(next(laws) for _ in self.arms)) for s in self.repeats]

    def add_outcome_errors(self, observed: Array) -> None:
        for repeat, each in enumerate(self.repeats):
            if self.refinements.correct_tilt and not each.outcome_errors:
                means = [each.predictions[f"outcome{arm}"] for arm in self.arms]
                inputs = self._inputs(each)._replace(seed=child_seed(each.seed, REFIT_STREAM))
                errors = outcome_errors(inputs, observed, means)
                self.update(repeat, outcome_errors=errors, doubt_of_correction=DOUBT_OF_CORRECTION)

    def add_balances(self, population_weights: Sequence[Array]) -> None:
        """Balance each arm, in the population as each repeat weights it."""
        design = self.design
        for repeat, each in enumerate(self.repeats):
            if each.balances or not self.refinements.balance:
                continue
            weights, balances = design.units.weights * population_weights[repeat], []
            for arm in self.arms:
                settings = design, arm, each.probability_of(arm), weights
                if each.groups is None:
                    balances.append(balance_arm(*settings))
                else:
                    mean = each.predictions.get(f"outcome{arm}", np.zeros(design.n))
                    balances.append(balance_groups(*settings, each.groups, mean))
            self.update(repeat, balances=tuple(balances))

    def add_residuals(self) -> None:
        """For the partially linear model."""
        for repeat, each in enumerate(self.repeats):
            if self.refinements.balance and each.partialled is None:
                fitted = each.predictions | each.without_sparse_levels
                partialled = partial_out(self.design, fitted["propensity"], fitted["outcome"])
                if each.groups is not None:
                    partialled = partial_out_groups(self.design, partialled, each.groups)
                self.update(repeat, partialled=partialled)

    def update(self, repeat: int, more: dict[str, Array] | None = None, **fields: Any) -> None:
        """Add ``more`` predictions to a repeat's nuisances, and replace other fields."""
        each = self.repeats[repeat]
        self.repeats[repeat] = replace(each, predictions=each.predictions | (more or {}), **fields)

    def cross_fit(
        self, work: list[list[Regression]], of_target: Callable[[Array], Array] = _first_column
    ) -> list[dict[str, Array]]:
        """Cross-fit each repeat's regressions, all at once, and warn of learners that did badly.

        ``of_target`` picks the predictions of the target out of values that hold more.
        """
        if not any(work):
            return []
        plan, failures, values = self.plan, [], []
        fits = iter(cross_fit([r for each in work for r in each], plan.n_jobs, plan.progress))
        texts: dict[str, str] = {}
        for repeat, regressions in enumerate(work):
            done = {regression: next(fits) for regression in regressions}
            for regression, fit in done.items():
                failures += describe_failures(regression.label, fit.records)
                own = of_target(fit.values)
                if text := miscalibration(regression, own, fit.records):
                    texts.setdefault(regression.label, text)
            records = {regression.label: fit.records for regression, fit in done.items()}
            self.update(repeat, records=self.repeats[repeat].records | records)
            values.append({regression.label: fit.values for regression, fit in done.items()})
        warn_of_failures(failures)
        for text in texts.values():
            warn(text, LearnerWarning)
        self.repeats = [replace(s, warnings=(*s.warnings, *texts.values())) for s in self.repeats]
        return values

    def _inputs(self, nuisances: Nuisances) -> Inputs:
        return Inputs(self.design, self.data, self.plan, nuisances.folds, nuisances.seed)
