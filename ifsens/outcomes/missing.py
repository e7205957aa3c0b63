"""An outcome that is missing in some rows, which ``missing="keep"`` keeps."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.common.wording import counted
from ifsens.design.model import Design
from ifsens.errors import IfsensWarning, OverlapWarning
from ifsens.nuisances.fitting import Fitter
from ifsens.nuisances.law import Law, capped_weights
from ifsens.nuisances.regressions import ByArm, Inputs, Regression
from ifsens.outcomes.base import (
    NOTE_ON_UNSEEN,
    DiagnosticTable,
    Function,
    Horizons,
    Outcome,
    StandIn,
    View,
)

_RESPONSE_STREAM = 10  # of random numbers
_RARELY_SEEN, _MOST_RARELY_SEEN = 0.05, 0.01  # a chance, and the share of rows allowed below it


class PartlyMissing(Outcome):
    """The chance of being observed is learned in each arm, with the treatment's learners."""

    predicted = Outcome.predicted | {"seen": "which outcomes are observed"}
    method = (
        "Rows with a missing outcome were kept, by augmented inverse probability weighting under "
        "the assumption that it is missing at random."
    )
    assumption = (
        "Among people with the same treatment and covariates, those whose outcome is missing are "
        "like those whose outcome is known."
    )
    benchmark_note = NOTE_ON_UNSEEN

    @classmethod
    def recognises(cls, design: Design) -> bool:
        return design.seen is not None

    @classmethod
    def in_all_or_none(cls, copies: Sequence[Design]) -> Sequence[Design]:
        """If any imputed copy lacks outcomes, all are of this kind, so that their tables pool."""
        if not any(map(cls.recognises, copies)):
            return copies
        complete = np.ones(copies[0].n, dtype=bool)
        return [each if cls.recognises(each) else replace(each, seen=complete) for each in copies]

    @property
    def observed(self) -> Array:
        return np.asarray(self.design.seen)

    @property
    def fold_strata(self) -> Array:
        return np.where(self.observed, super().fold_strata, 2)

    def regressions(self, inputs: Inputs) -> list[Regression]:
        design, data, plan, folds, seed = inputs
        target = replace(data, y=1.0 * self.observed)
        by_arm = ByArm("seen", target, design.t, design.training_rows, folds)
        seed = child_seed(seed, _RESPONSE_STREAM)
        of_response = by_arm.regressions(plan.treatment, plan.refinements.pool_arms, seed)
        return super().regressions(inputs) + of_response

    def fit(self, fitter: Fitter, needs: Collection[str]) -> None:
        super().fit(fitter, {*needs, "laws"})

    def stand_in(self, view: View, arm: int, delta: float, tilt: Function | None) -> StandIn:
        return _Augmented(view, arm, delta, tilt)

    def concerns(self, view: View, horizons: Horizons) -> Iterator[IfsensWarning]:
        chances = [view.nuisances.predictions[f"seen{arm}"] for arm in range(self.design.n_arms)]
        own = self.design.of_own_arm(chances)[view.population.rows]
        rare = int((own < _RARELY_SEEN).sum())
        if rare > _MOST_RARELY_SEEN * len(own):
            yield OverlapWarning(
                f"In {counted(rare, 'row')}, the fitted probability that "
                f"{self.design.outcome.name} is observed is below {_RARELY_SEEN:g}. Rows like "
                "these almost never have an outcome, so the estimate relies on extrapolation and "
                "its interval may be too short. The columns seen0 and seen1 of nuisances show who "
                "they are. Consider leaving out such people with subset=."
            )

    def diagnostics(self, view: View, horizons: Horizons) -> dict[str, DiagnosticTable]:
        def of_arm(arm: int) -> dict[str, float]:
            rows, seen = view.rows_in(arm), view.observed_in(arm)
            weights = 1 / view.stand_in(arm).chance_observed[seen]
            return {
                "rows": int(rows.sum()),
                "seen": int(seen.sum()),
                "min_probability": view.nuisances.predictions[f"seen{arm}"][rows].min(),
                "max_weight": weights.max(initial=0),
                "effective_size": effective_size(view.weights[seen] * weights),
            }

        titles = "Response: observed outcomes", "Observed outcomes, and the response weights:"
        return {"response": DiagnosticTable(*titles, self.design.table_by_arm(of_arm))}

    def facts(self, view: View, horizons: Horizons) -> dict[str, str]:
        rows = counted(int((~self.observed).sum()), "row")
        return {"Missing": f"the outcome in {rows}{self.design.count_by_arm(~self.observed)}"}

    def meanings(self, estimand: str, kind: str, is_tilt: bool) -> list[str]:
        unless = ", except as delta tilts them" if is_tilt else ""
        return [
            "The estimates include the rows that lack an outcome. Those outcomes count as missing "
            f"at random, given the treatment and the covariates{unless}."
        ]


@dataclass(frozen=True, eq=False)
class _Augmented(StandIn):
    """The missing values have the observed ones' law, tilted by exp(delta s(y)).

    With M = 1 where Y is observed, q = P(M = 1 | X, T), w the tilt's weight and k the mean of h
    among the missing, h(Y) is replaced by M h + (1 - M) k + M (1 - q) / q * w * (h - k).
    """

    delta: float
    tilt: Function | None  # s, which is y itself if None

    @cached_property
    def law(self) -> Law:
        observed = super().law
        if self.delta == 0:
            return observed
        chance, missing = self.chance_observed, self._missing[0]
        mixture = chance * observed.shares + (1 - chance) * missing
        mean = (mixture * observed.atoms).sum(axis=0) + observed.offset
        return replace(observed, probability=mixture, mean=mean)

    @property
    def mean(self) -> Array:
        return self.law.mean

    @property
    def chance_observed(self) -> Array:
        """q, at least the arm's response rate over the root of its number of respondents."""
        design = self.view.design
        floor = np.sqrt(design.seen_in(self.arm).sum()) / (design.t == self.arm).sum()
        return self.view.nuisances.predictions[f"seen{self.arm}"].clip(floor, 1)

    def read(self, function: Function, centred: bool = False) -> Array:
        design, law = self.view.design, super().law
        own = function(design.y)
        odds = (1 - self.chance_observed) / self.chance_observed
        seen = design.seen_in(self.arm)
        if centred and self.delta == 0:
            return np.where(seen, (1 + odds) * own, 0)
        shares, weights = self._missing
        missing = (shares * function(law.atoms + law.offset)).sum(axis=0)
        return np.where(seen, own + odds * weights * (own - missing), missing)

    @cached_property
    def _missing(self) -> tuple[Array, Array]:
        """The probabilities of the missing values' atoms, and each observed value's tilt weight."""
        design, law, tilt = self.view.design, super().law, self.tilt or np.positive
        with np.errstate(divide="ignore"):
            log_mass = np.log(law.shares) + self.delta * tilt(law.support)[law.index]
        log_total = logsumexp(log_mass, axis=0)
        log_weights = self.delta * tilt(design.y) - log_total
        return np.exp(log_mass - log_total), capped_weights(log_weights, design.n)
