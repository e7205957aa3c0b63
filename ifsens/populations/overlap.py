"""The overlap population: the people who could have had any of the treatments.

Each row has the weight h = 1 / sum over arms of 1 / P(arm | X), which is e (1 - e) with two arms
(Li, Morgan and Zaslavsky, 2018; Li and Li, 2019). It cancels the inverse propensity in a score, so
nothing needs clipping.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ifsens.common.averaging import Averager
from ifsens.common.linearized import Linearized, Score
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import LEAST_PROBABILITY, Nuisances
from ifsens.populations.base import Everyone, Population


@dataclass(frozen=True, eq=False)
class Overlap(Population):
    """Each repeat has weights of its own. The stored ones are their mean."""

    # h plus its influence: (h / P(own arm | X))^2, which is (T - e)^2 with two arms.
    one_step_weights: Array | None = None

    name = "overlap"
    label = "the overlap population"
    benchmark_note = "Those fits took the overlap weights as fixed."
    needs = frozenset({"laws"})
    cancels_propensity = True

    @classmethod
    def of(cls, design: Design, repeats: Sequence[Nuisances], plan: LearnerPlan) -> Population:
        return cls(np.mean([_weights(design, each)[0] for each in repeats], axis=0))

    def in_repeat(self, design: Design, nuisances: Nuisances) -> Population:
        weights, one_step_weights = _weights(design, nuisances)
        return replace(self, weights=weights, one_step_weights=one_step_weights)

    def mean(self, score: Score, averager: Averager) -> Linearized:
        """E[h mu] / E[h], where mu is the score's mean given X. It allows for estimating h."""
        units, mu = averager.units, np.asarray(score.expected)
        weights = self.weights[:, None]
        one_step_weights = (self.rows * self.one_step_weights)[:, None]
        total = units.mean(one_step_weights)
        terms = weights * (score.values - mu) + one_step_weights * mu
        value = units.mean(terms) / total
        expected = weights * (mu - value) / total
        influence = (terms - one_step_weights * value) / total
        return Linearized(value, influence, expected - units.mean(expected))

    def for_benchmarks(self, design: Design) -> tuple[Design, Population]:
        """A fit without a covariate has other propensities, and must not change the population."""
        weighted = replace(design, weights=design.units.weights * self.weights)
        return weighted, Everyone(np.ones(design.n, dtype=bool))

    def facts(self, design: Design) -> dict[str, str]:
        whose = "any" if design.arms else "either"
        return {
            "Population": f"overlap: most weight on the rows that could have been in {whose} arm"
        }

    def methods(self) -> list[str]:
        return [
            "The estimates are for the overlap population (Li, Morgan and Zaslavsky 2018), and "
            "their variances allow for estimating its weights."
        ]


def _weights(design: Design, nuisances: Nuisances) -> tuple[Array, Array]:
    fitted = [nuisances.fitted_probability(arm) for arm in range(design.n_arms)]
    probabilities = np.clip(fitted, nuisances.clip or LEAST_PROBABILITY, 1 - (nuisances.clip or 0))
    weights = 1 / (1 / probabilities).sum(axis=0)
    return weights, (weights / design.of_own_arm(probabilities)) ** 2
