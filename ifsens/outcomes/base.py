"""An outcome that is observed in every row, and what any other kind must say in its place.

A score is linear in a few functions h(Y). Where Y is missing or censored, each is replaced by a
stand-in that has the same mean given the covariates and the arm. So no sensitivity model need know
why an outcome was not observed.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import Units, mean_and_sd, weighted_quantile
from ifsens.design.model import Design
from ifsens.errors import IfsensWarning, InputError
from ifsens.nuisances.fitting import Fitter
from ifsens.nuisances.law import Law
from ifsens.nuisances.record import Nuisances
from ifsens.nuisances.regressions import Inputs, Regression, outcome_regressions
from ifsens.populations.base import Population

Function: TypeAlias = Callable[[Array], Array]  # of an outcome per row, or an (atoms, n) array
Horizons: TypeAlias = tuple[float, ...]

NOTE_ON_UNSEEN = "A benchmark also reflects how the covariate predicts which outcomes are observed."


class DiagnosticTable(NamedTuple):
    title: str  # in the printed diagnostics
    caption: str  # in the report
    frame: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Outcome:
    """A complete outcome. Each other kind is a subclass, which overrides what differs."""

    design: Design

    # What its nuisances predict, in words, by how their names begin.
    predicted: ClassVar[dict[str, str]] = {"outcome": "the outcome", "response": "the outcome"}
    mean_name: ClassVar[str] = "risk"  # if it is binary
    method: ClassVar[str] = ""  # a sentence for the report's methods
    assumption: ClassVar[str] = ""  # and one for its assumptions
    benchmark_note: ClassVar[str] = ""

    # What was recorded

    @classmethod
    def recognises(cls, design: Design) -> bool:
        return True

    @property
    def observed(self) -> Array:
        """The mask of the rows that say something of the outcome."""
        return np.ones(self.design.n, dtype=bool)

    @property
    def is_binary(self) -> bool:
        """Whether its mean is a risk."""
        return self.design.outcome.binary

    @property
    def values(self) -> Array:
        """Those that it takes, at which a tilt function must be known."""
        return self.design.y

    @property
    def event_times(self) -> Array:
        return np.empty(0)

    @property
    def accepts_delta(self) -> bool:
        """Delta is harmless if no outcome is missing, but misleads if such rows were dropped."""
        return not self.design.n_dropped

    def read_horizons(self, horizon: Any) -> Horizons:
        if horizon is not None:
            raise InputError("horizon needs a time to event, as in 'Surv(time, died) ~ t | x'.")
        return ()

    def check_horizons(self, horizons: Horizons) -> None:
        """Refuse those at which nothing can be estimated."""

    # What it needs fitted

    @property
    def fold_strata(self) -> Array:
        """Codes from 0 to 2, each of which the folds share out evenly."""
        return self.design.y if self.design.outcome.binary else np.zeros(self.design.n)

    def regressions(self, inputs: Inputs) -> list[Regression]:
        """Those to cross-fit along with the propensity."""
        return outcome_regressions(inputs, self.observed)

    def fit(self, fitter: Fitter, needs: Collection[str]) -> None:
        """Whatever else the model ``needs``: each arm's "laws", or its regression's "errors"."""
        if "laws" in needs:
            fitter.add_laws(self.observed)
        if "errors" in needs:
            fitter.add_outcome_errors(self.observed)

    def unadjusted(self, blank: Nuisances, weights: Array) -> Nuisances:
        """The nuisances that ignore the covariates, in the rows with these weights."""
        design, ones = self.design, np.ones(self.design.n)
        means = {"propensity": (design.t, weights), "outcome": (design.y, weights)}
        for arm in range(design.n_arms):
            inside = weights * (design.t == arm)
            means[f"propensity{arm}"] = design.t == arm, weights
            means[f"seen{arm}"] = self.observed, inside
            means[f"outcome{arm}"] = design.y, inside * self.observed
        fitted = {name: ones * np.average(x, weights=w) for name, (x, w) in means.items()}
        laws = tuple(Law.point(fitted[f"outcome{arm}"]) for arm in range(design.n_arms))
        return replace(blank, predictions=fitted, laws=laws)

    # What stands in for Y

    def at(self, view: View, horizon: float | None) -> View:
        """The fit as it is for one horizon."""
        return view

    def stand_in(self, view: View, arm: int, delta: float, tilt: Function | None) -> StandIn:
        return StandIn(view, arm)

    # What to check and report

    def concerns(self, view: View, horizons: Horizons) -> Iterator[IfsensWarning]:
        yield from ()

    def lack(self, rows: Array, horizons: Horizons) -> str | None:
        """Why these rows of one arm hold too little information to estimate from, if they do."""
        is_constant = np.ptp(self.design.y[rows]) == 0
        return f"has one value of {self.design.outcome.name}" if is_constant else None

    def describe(self, rows: Array, horizons: Horizons) -> dict[str, float]:
        """The outcome as it was recorded in some rows. All but the counts are weighted."""
        seen = rows & self.observed
        y, weights = self.design.y[seen], self.design.units.weights[seen]
        counts: dict[str, float] = {"rows": int(rows.sum())}
        if self.design.seen is not None:
            counts["missing"] = int((rows & ~seen).sum())
        mean, sd = mean_and_sd(y, weights)
        if self.is_binary:
            return counts | {"events": int(y.sum()), "percent": 100 * mean}
        shares = {"median": 0.5, "lower_quartile": 0.25, "upper_quartile": 0.75}
        quantiles = {name: weighted_quantile(y, weights, share) for name, share in shares.items()}
        return counts | {"mean": mean, "sd": sd} | quantiles

    def diagnostics(self, view: View, horizons: Horizons) -> dict[str, DiagnosticTable]:
        return {}

    def predictions(self, nuisances: Nuisances, horizons: Horizons) -> dict[str, Array]:
        """Columns that `Results.nuisances` shows beside the regressions'."""
        return {}

    def facts(self, view: View, horizons: Horizons) -> dict[str, str]:
        """Lines for the head of the summary, by their titles."""
        return {}

    def meanings(self, estimand: str, kind: str, is_tilt: bool) -> list[str]:
        """Sentences on what an estimand of this ``kind``, and gamma, mean for it."""
        return []


@dataclass(frozen=True, eq=False)
class View:
    """One repeat's fit of an outcome, for one population."""

    outcome: Outcome
    nuisances: Nuisances
    population: Population

    @property
    def design(self) -> Design:
        return self.outcome.design

    @property
    def weights(self) -> Array:
        """Each row's sampling weight times its weight in the population."""
        return self.design.units.weights * self.population.weights

    @cached_property
    def units(self) -> Units:
        return self.population.units(self.design)

    def rows_in(self, arm: int) -> Array:
        """The mask of the population's rows in an arm."""
        return (self.design.t == arm) & self.population.rows

    def observed_in(self, arm: int) -> Array:
        return self.rows_in(arm) & self.outcome.observed

    def stand_in(self, arm: int, delta: float = 0.0, tilt: Function | None = None) -> StandIn:
        """An arm's outcome; ``delta`` and ``tilt`` say how missing values differ from the rest."""
        return self.outcome.stand_in(self, arm, delta, tilt)

    def within(self, population: Population) -> View:
        """The same fit, narrowed to that population's subgroup if it is one."""
        if population.group is None:
            return self
        return replace(self, population=self.population.within(population.rows, population.group))

    def with_mean_of(self, values: Array, other: Array) -> Array:
        """Values whose spread gives the variance, shifted to the mean that gives the estimate."""
        weights, groups = self.weights, self.nuisances.groups
        if groups is None:
            return values + weights @ (other - values) / weights.sum()
        totals = np.maximum(np.bincount(groups, weights), 1e-300)
        return values + (np.bincount(groups, weights * (other - values)) / totals)[groups]

    def score(self, values: Array, mean_given_arm: Array, mean: Array) -> tuple[Array, Array]:
        """The fields of a `Score`, from its values and their means given X and T, and given X."""
        varying = self.population.varying_part(values, mean_given_arm)
        if varying is values:
            return values, mean
        return self.with_mean_of(varying, values), self.population.varying_part(mean, mean)


@dataclass(frozen=True, eq=False)
class StandIn:
    """What a score reads of one arm's outcome. For a complete outcome that is Y itself."""

    view: View
    arm: int

    @property
    def law(self) -> Law:
        """Of the outcome given X, in all the arm's rows."""
        return self.view.nuisances.laws[self.arm]

    @property
    def mean(self) -> Array:
        return self.view.nuisances.predictions[f"outcome{self.arm}"]

    @property
    def chance_observed(self) -> Array:
        return np.ones(self.view.design.n)

    @cached_property
    def values(self) -> Array:
        """What stands for Y itself."""
        if type(self) is StandIn:
            return self.view.design.y
        return self.mean + self.read(lambda y: y - self.mean, centred=True)

    def read(self, function: Function, centred: bool = False) -> Array:
        """What stands for h(Y) in the arm's rows. ``centred`` promises that h has fitted mean 0."""
        return function(self.view.design.y)


@dataclass(frozen=True, eq=False)
class PseudoOutcome(StandIn):
    """Numbers with the mean of a binary outcome. Any h is linear in such a Y, so they suffice."""

    numbers: Array

    def read(self, function: Function, centred: bool = False) -> Array:
        at_zero, at_one = (function(np.full(len(self.numbers), y)) for y in (0.0, 1.0))
        return at_zero + self.numbers * (at_one - at_zero)
