"""Ratios are estimated on the log scale, and shown on their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ifsens.common.arguments import real_number
from ifsens.common.typing import Array
from ifsens.errors import InputError
from ifsens.sensitivity.estimands import ESTIMANDS


@dataclass(frozen=True)
class Scale:
    estimand: str

    @property
    def log(self) -> bool:
        return ESTIMANDS[self.estimand].kind == "ratio"

    def shown(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.log else values

    def slope(self, values: Array) -> Array:
        """The derivative of `shown`, for the delta method."""
        return np.exp(values) if self.log else np.ones_like(values)

    def null(self, given: float | None) -> float:
        """The value of no effect, or the one given, on the working scale."""
        null = ESTIMANDS[self.estimand].null if given is None else real_number("null", given)
        if null is None:
            raise InputError(
                "An arm's mean has no value of no effect. Give one to tipping_point() or "
                "plot_contour(), as in null=0.5."
            )
        if self.log and null <= 0:
            raise InputError(
                f"The null value of a ratio must be positive, such as 1; got {null:g}."
            )
        return float(np.log(null)) if self.log else null
