"""One data set, with what was learned on it."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from ifsens.common.arguments import child_seed
from ifsens.common.averaging import Averager
from ifsens.common.parallel import one_thread
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.independence.constraints import Constraints
from ifsens.inference.combining import combine_repeats
from ifsens.inference.estimates import Estimates, estimate_split
from ifsens.inference.options import outcome_of
from ifsens.inference.question import Question
from ifsens.inference.targets import Target, TargetViews
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.nuisances.fitting import Fitter
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances
from ifsens.nuisances.regressions import propensity_regressions, regression_ignoring_treatment
from ifsens.outcomes.base import Outcome, View
from ifsens.populations.base import Population
from ifsens.projection.base import Projector
from ifsens.projection.variates import Submodel
from ifsens.sensitivity.base import SensitivityModel

_PROJECTION_STREAM = 7  # of random numbers
_ROWS_OF_REFITS = 500_000  # that are kept; a row takes up to a kilobyte


@dataclass(frozen=True, eq=False)
class FittedCopy:
    """The data, or one imputed copy of them. It owns every cache, and none of those is stored."""

    design: Design
    repeats: tuple[Nuisances, ...]
    population: Population
    # The latest fits without some covariates, which every later question of these data shares.
    refits: dict[frozenset[str], Sequence[Nuisances]] = field(default_factory=dict, compare=False)

    @classmethod
    def fit(
        cls,
        design: Design,
        repeats: Sequence[Nuisances],
        needs: Collection[str],
        plan: LearnerPlan,
        population: Population | type[Population],
    ) -> FittedCopy:
        """Fit whichever ``needs`` the repeats lack, and find the population if given its kind.

        They are "propensity", "outcome", "response" and "riesz", and for each arm "outcomes",
        "laws" and "errors".
        """
        fitter, outcome = Fitter(design, repeats, plan), outcome_of(design)
        regressions = {
            "propensity": propensity_regressions,
            "outcome": regression_ignoring_treatment,
            "outcomes": outcome.regressions,
        }
        fitter.add_regressions([make for name, make in regressions.items() if name in needs])
        fitter.add_floors(is_clipped=not population.cancels_propensity)
        with one_thread():
            if "response" in needs:
                fitter.add_response_and_riesz()
            if "outcome" in needs:
                fitter.add_residuals()
            if "outcomes" in needs:
                fitter.settle_propensities()
            if isinstance(population, type):
                population = population.of(design, fitter.repeats, plan)
            if "outcomes" in needs:
                outcome.fit(fitter, {*needs, *population.needs})
                fitter.add_balances(
                    [population.in_repeat(design, r).weights for r in fitter.repeats]
                )
        return cls(design, tuple(fitter.repeats), population)

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.design)

    @cached_property
    def views(self) -> list[TargetViews]:
        """Of each repeat."""
        return [
            TargetViews(View(self.outcome, each, self.population.in_repeat(self.design, each)))
            for each in self.repeats
        ]

    def fit_more(
        self,
        needs: Collection[str],
        plan: LearnerPlan,
        kind: type[Population],
        groups: Array | None,
    ) -> FittedCopy:
        """For a question with other needs, another kind of population, or other subgroups."""
        repeats = [each.regrouped(groups) for each in self.repeats]
        if type(self.population) is not kind:
            return self.fit(self.design, repeats, needs, plan, kind)
        if self.repeats[0].is_grouped_by(groups):
            repeats = list(self.repeats)
        fuller = self.fit(self.design, repeats, needs, plan, self.population)
        return replace(fuller, refits=self.refits)

    def without(
        self, covariates: Collection[str], needs: Collection[str], plan: LearnerPlan
    ) -> FittedCopy:
        """The same folds and population, with the nuisances learned from the other covariates.

        With none left out, it is still a new fit if predictions were supplied or rows were trimmed.
        """
        key, groups = frozenset(covariates), self.repeats[0].groups
        design, population = self.population.for_benchmarks(self.design)
        if not key and design is self.design and not design.nuisances:
            return self
        repeats = self.refits.pop(key, None) or [each.emptied() for each in self.repeats]
        if not repeats[0].is_grouped_by(groups):
            repeats = [each.regrouped(groups) for each in repeats]
        reduced = self.fit(design.without(key), repeats, needs, plan, population)
        self.refits[key] = reduced.repeats
        if len(self.refits) > max(2, _ROWS_OF_REFITS / (design.n * len(repeats))):
            del self.refits[next(iter(self.refits))]
        return reduced

    def estimate(
        self,
        question: Question,
        targets: Sequence[Target],
        ways: Sequence[bool],
        model: SensitivityModel,
        estimand: str,
    ) -> list[list[Estimates]]:
        """For each target, each way: with the projection or without. Repeats are combined."""
        conventions = question.conventions
        sharing: dict[tuple[int, float | None], list[Target]] = {}  # subgroups share their scores
        for target in targets:
            sharing.setdefault((target.arm, target.horizon), []).append(target)
        by_repeat: dict[tuple[Target, bool], list[Estimates]] = {}
        for groups, repeat in product(sharing.values(), range(len(self.repeats))):
            scores = self.views[repeat].scores(model, estimand, groups[0], question.over_time)
            folds = self.repeats[repeat].folds if conventions.median_over_folds else None
            averager = Averager.of(self.design.units, folds)
            for target, project in product(groups, ways):
                projector = self._projector(question, repeat) if project else None
                population = self.views[repeat].whole.within(target.population).population
                settings = population, averager, projector, conventions.project_each_score
                found = estimate_split(model, estimand, scores, *settings)
                by_repeat.setdefault((target, project), []).append(found)
        return [[combine_repeats(by_repeat[target, way]) for way in ways] for target in targets]

    def submodel(self, constraints: Constraints) -> Submodel:
        design = self.design
        new = Submodel(design.covariates, constraints.items, design.units)
        return self._cache.setdefault(constraints, new)

    def _projector(self, question: Question, repeat: int) -> Projector:
        projection, units = question.conventions.projection, self.design.units
        key = question.constraints, repr(projection), repeat
        if key not in self._cache:
            folds = self.repeats[repeat].folds
            seed = child_seed(self.repeats[repeat].seed, _PROJECTION_STREAM)
            if self.design.split_rows is not None:  # it regresses whole clusters' totals
                folds = assign_folds(units, min(folds.max() + 1, units.count), seed)
            self._cache[key] = projection.prepare(self.submodel(question.constraints), folds, seed)
        return self._cache[key]

    @cached_property
    def _cache(self) -> dict[Hashable, Any]:
        """Submodels and projectors, by what they were made for."""
        return {}
