"""Which rows an estimate is about, and with what weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ifsens.common.averaging import Averager
from ifsens.common.linearized import Linearized, Score
from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.model import Design
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances


@dataclass(frozen=True, eq=False)
class Population:
    """A weight for each row, which multiplies its sampling weight and is 0 outside."""

    weights: Array
    group: str | None = None  # the label of the subgroup that it was narrowed to

    name = "all"  # as `population=` asks for it
    label = "the whole population"
    remedy = "a wider population"  # if it holds too few rows
    benchmark_note = ""
    least_propensity = 0.0  # of the rows in it
    cancels_propensity = False  # whether its weights offset a score's, so that none is clipped
    needs: ClassVar[frozenset[str]] = frozenset()  # nuisances, beyond those of the model

    @classmethod
    def is_asked(cls, name: str, plan: LearnerPlan) -> bool:
        return name == cls.name

    @classmethod
    def of(cls, design: Design, repeats: Sequence[Nuisances], plan: LearnerPlan) -> Population:
        """The population, once the propensities are fitted."""
        return cls(np.ones(design.n, dtype=bool))

    @property
    def rows(self) -> Array:
        return self.weights > 0

    @property
    def cause(self) -> str:
        """How a message opens that says it holds too few rows."""
        return f"In {self.label},"

    def in_repeat(self, design: Design, nuisances: Nuisances) -> Population:
        """The population as one split into folds estimates it."""
        return self

    def within(self, rows: Array, group: str) -> Population:
        """Its part in one subgroup."""
        return replace(self, weights=self.weights * rows, group=group)

    def units(self, design: Design) -> Units:
        return replace(design, weights=design.units.weights * self.weights).units

    def mean(self, score: Score, averager: Averager) -> Linearized:
        """A score's weighted mean. Override it to add the influence of estimating the weights."""
        units = averager.units
        relative = (self.weights / units.mean(self.weights))[:, None]

        def centred(columns: Array) -> Array:
            return relative * (columns - units.mean(relative * columns))

        expected = None if score.expected is None else centred(score.expected)
        return Linearized(units.mean(relative * score.values), centred(score.values), expected)

    def varying_part(self, values: Array, mean_given_arm: Array) -> Array:
        """What varies from sample to sample, of a score with this mean given X and T."""
        return values

    def for_benchmarks(self, design: Design) -> tuple[Design, Population]:
        """The data from which a benchmark's two fits learn, and the population in those data."""
        return design, self

    def facts(self, design: Design) -> dict[str, str]:
        """Lines for the head of the summary, by their titles."""
        return {"Population": self.label}

    def methods(self) -> list[str]:
        """Sentences for the report's methods."""
        return [f"The estimates are for {self.label}."]


class Everyone(Population):
    """All the rows, with their sampling weights alone."""

    def within(self, rows: Array, group: str) -> Population:
        return Population(rows, group)

    def units(self, design: Design) -> Units:
        return design.units

    def mean(self, score: Score, averager: Averager) -> Linearized:
        value, expected = averager.mean(score.values), score.expected
        centred = None if expected is None else expected - averager.units.mean(expected)
        return Linearized(value, score.values - value, centred)

    def facts(self, design: Design) -> dict[str, str]:
        return {}

    def methods(self) -> list[str]:
        return []
