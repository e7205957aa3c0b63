"""What has been learned on one split of the rows into folds."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ifsens.common.typing import Array
from ifsens.learners.ensembles.crossfit import MemberRecord
from ifsens.nuisances.balance import Balance
from ifsens.nuisances.law import Law
from ifsens.nuisances.partialling import Partialled

LEAST_PROBABILITY = 1e-9  # of an arm, where none needs clipping


@dataclass(frozen=True, eq=False)
class Nuisances:
    """Out-of-fold predictions, and what is derived from them. Tuples have an entry for each arm.

    The predictions are named "propensity" for E[T | X], "outcome" for E[Y | X], and "response"
    for E[Y | X, T]. Those of one arm end in its number: "outcome0" is E[Y | X, T = 0], "seen0" the
    chance that Y is observed there, and, among three or more arms, "propensity0" is P(T = 0 | X).
    """

    folds: Array
    seed: int
    clip: float | None  # as the user gave it
    predictions: dict[str, Array]
    records: dict[str, tuple[MemberRecord, ...]] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()  # of the outcome
    floors: tuple[float | Array, ...] = ()  # the least P(T = arm | X), where clip is None
    groups: Array | None = None  # (n,) codes of the subgroups, in which it is clipped and balanced
    without_sparse_levels: dict[str, Array] = field(default_factory=dict)  # more predictions
    warnings: tuple[str, ...] = ()  # about miscalibrated learners
    outcome_fits: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # such as hazards
    # The plain one-step estimator has none of these:
    balances: tuple[Balance, ...] = ()
    partialled: Partialled | None = None
    outcome_errors: tuple[Array, ...] = ()  # a simulated draw of the outcome regressions' errors
    doubt_of_correction: float = 0.0  # the error of the bias found from those, as a share of it
    refits: tuple[Any, ...] = ()  # of `outcome_fits`, from which an outcome works out those errors

    def fitted_probability(self, arm: int) -> Array:
        """P(T = arm | X), before clipping."""
        if f"propensity{arm}" in self.predictions:
            return self.predictions[f"propensity{arm}"]
        return self.predictions["propensity"] if arm else 1 - self.predictions["propensity"]

    def probability_of(self, arm: int) -> Array:
        """P(T = arm | X), kept away from zero."""
        if self.clip is None:
            return self.fitted_probability(arm).clip(self.floors[arm])
        return self.fitted_probability(arm).clip(self.clip, 1 - self.clip)

    def propensity(self, arms: Collection[int] = (0, 1)) -> Array:
        """P(T = 1 | X), clipped for an estimand that divides by the probabilities of ``arms``."""
        if self.clip is not None:
            return self.probability_of(1)
        low = self.floors[1] if 1 in arms else 0
        high = 1 - self.floors[0] if 0 in arms else 1
        return self.fitted_probability(1).clip(low, high)

    def emptied(self) -> Nuisances:
        """The same split of the same rows, with nothing fitted."""
        return Nuisances(self.folds, self.seed, self.clip, {}, groups=self.groups)

    def is_grouped_by(self, groups: Array | None) -> bool:
        return np.array_equal(np.asarray(self.groups), np.asarray(groups))

    def regrouped(self, groups: Array | None) -> Nuisances:
        """What the learners found, to be clipped and balanced anew: within these groups, if any."""
        return replace(self, groups=groups, floors=(), balances=(), partialled=None)
