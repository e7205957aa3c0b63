"""The rows that had a fair chance of every arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ifsens.common.wording import counted
from ifsens.design.limits import MIN_ARM
from ifsens.design.model import Design
from ifsens.design.separation import separating_covariate
from ifsens.errors import DataError
from ifsens.nuisances.plan import LearnerPlan
from ifsens.nuisances.record import Nuisances
from ifsens.populations.base import Population


@dataclass(frozen=True, eq=False)
class Trimmed(Population):
    """The rows are chosen by their mean propensity over the repeats, and then taken as fixed."""

    least_propensity: float = 0.0

    label = "the rows kept"
    remedy = "a smaller trim"
    benchmark_note = "Those fits used only the rows kept after trimming."

    @classmethod
    def is_asked(cls, name: str, plan: LearnerPlan) -> bool:
        return plan.trim > 0

    @classmethod
    def of(cls, design: Design, repeats: Sequence[Nuisances], plan: LearnerPlan) -> Population:
        arms = range(design.n_arms)
        fitted = [[each.fitted_probability(arm) for arm in arms] for each in repeats]
        kept = np.mean(fitted, axis=0).min(axis=0) >= plan.trim - 1e-15
        fewest = min(int((kept & (design.t == arm)).sum()) for arm in arms)
        if fewest < MIN_ARM:
            remedy = "Use a smaller trim, or estimand='att' if one arm is rare."
            raise DataError(
                f"trim={plan.trim:g} leaves {fewest} rows in an arm, and {MIN_ARM} are needed. "
                + (separating_covariate(design) or remedy)
            )
        return cls(kept, least_propensity=plan.trim)

    @property
    def cause(self) -> str:
        return f"With trim={self.least_propensity:g},"

    def for_benchmarks(self, design: Design) -> tuple[Design, Population]:
        """Only these rows, since choosing them changes how the covariates are related."""
        return replace(design, weights=design.units.weights * self.rows), self

    def facts(self, design: Design) -> dict[str, str]:
        rows = counted(int(self.rows.sum()), "row") + design.count_by_arm(self.rows)
        text = f"propensities within {self._range} leave {rows}; the estimates are for these alone"
        return {"Trimming": text}

    def methods(self) -> list[str]:
        return [f"The estimates are for the rows with propensities in {self._range}."]

    @property
    def _range(self) -> str:
        return f"[{self.least_propensity:g}, {1 - self.least_propensity:g}]"
