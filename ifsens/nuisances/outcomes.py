"""What a score reads of the outcome: itself, or a stand-in where it is missing or censored.

A score is linear in a few functions h(Y). Each is replaced by a value that has the same mean given
the covariates and the arm, so that no sensitivity model need know why an outcome was not seen.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from ifsens.common.typing import Array
from ifsens.design import Design
from ifsens.nuisances.law import Law, capped_weights
from ifsens.nuisances.record import Nuisances

# Of outcomes: one for each row, or an (atoms, n) array of several for each.
Function: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The outcome of one arm, where it is always seen."""

    design: Design
    nuisances: Nuisances
    arm: int

    @property
    def law(self) -> Law:
        """Of the outcome given X, in all the arm's rows."""
        return self.nuisances.laws[self.arm]

    @property
    def mean(self) -> Array:
        return self.nuisances.predictions[f"outcome{self.arm}"]

    @cached_property
    def values(self) -> Array:
        """What stands for Y itself."""
        if type(self) is Outcome:
            return self.design.y
        return self.mean + self.read(lambda y: y - self.mean, centred=True)

    def read(self, function: Function, centred: bool = False) -> Array:
        """What stands for h(Y) in the arm's rows. ``centred`` promises that h has fitted mean 0."""
        return function(self.design.y)


class Censored(Outcome):
    """A binary outcome, of which only a pseudo-outcome is known. Any h is linear in such a Y."""

    def read(self, function: Function, centred: bool = False) -> Array:
        at_zero, at_one = (function(np.full(self.design.n, y)) for y in (0.0, 1.0))
        return at_zero + self.nuisances.pseudo_outcomes * (at_one - at_zero)


@dataclass(frozen=True, eq=False)
class PartlyMissing(Outcome):
    """An outcome whose unseen values have the seen ones' law, tilted by exp(delta s(y)).

    With M = 1 where Y is seen, q = P(M = 1 | X, T), w the tilt's weight and k the mean of h among
    the unseen, h(Y) is replaced by M h + (1 - M) k + M (1 - q) / q * w * (h - k).
    """

    delta: float = 0.0
    tilt: Function | None = None  # s, which is y itself if None

    @cached_property
    def law(self) -> Law:
        seen = self.nuisances.laws[self.arm]
        if self.delta == 0:
            return seen
        chance, unseen = self.chance, self._unseen[0]
        mixture = chance * seen.shares + (1 - chance) * unseen
        mean = (mixture * seen.atoms).sum(axis=0) + seen.offset
        return replace(seen, probability=mixture, mean=mean)

    @property
    def mean(self) -> Array:
        return self.law.mean

    @property
    def chance(self) -> Array:
        return chance_of_being_seen(self.design, self.nuisances, self.arm)

    def read(self, function: Function, centred: bool = False) -> Array:
        own = function(self.design.y)
        odds = (1 - self.chance) / self.chance
        seen = self.design.seen_in(self.arm)
        if centred and self.delta == 0:
            return np.where(seen, (1 + odds) * own, 0)
        shares, weights = self._unseen
        law = self.nuisances.laws[self.arm]
        unseen = (shares * function(law.atoms + law.offset)).sum(axis=0)
        return np.where(seen, own + odds * weights * (own - unseen), unseen)

    @cached_property
    def _unseen(self) -> tuple[Array, Array]:
        """The probabilities of the unseen outcomes' atoms, and each seen outcome's tilt weight."""
        law, tilt = self.nuisances.laws[self.arm], self.tilt or np.positive
        with np.errstate(divide="ignore"):
            log_mass = np.log(law.shares) + self.delta * tilt(law.support)[law.index]
        log_total = logsumexp(log_mass, axis=0)
        log_weights = self.delta * tilt(self.design.y) - log_total
        return np.exp(log_mass - log_total), capped_weights(log_weights, self.design.n)


def outcome_of(
    design: Design, nuisances: Nuisances, arm: int, delta: float = 0.0, tilt: Function | None = None
) -> Outcome:
    """An arm's outcome; ``delta`` and ``tilt`` say how any missing values differ from the rest."""
    if nuisances.pseudo_outcomes is not None:
        return Censored(design, nuisances, arm)
    if design.seen is not None:
        return PartlyMissing(design, nuisances, arm, delta, tilt)
    return Outcome(design, nuisances, arm)


def chance_of_being_seen(design: Design, nuisances: Nuisances, arm: int) -> Array:
    """P(Y is seen | X, T = arm), kept from zero by the same rule as a propensity."""
    seen = design.seen_in(arm).sum()
    return nuisances.predictions[f"seen{arm}"].clip(np.sqrt(seen) / (design.t == arm).sum(), 1)
