"""The sample as the population: the effect in the rows at hand, given their covariates and arms."""

from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.populations.base import Population


class Sample(Population):
    """The estimate is the usual one, but only the outcomes vary from one sample to the next."""

    name = "sample"
    label = "the rows at hand"
    needs = frozenset({"errors"})

    def varying_part(self, values: Array, mean_given_arm: Array) -> Array:
        return values - mean_given_arm

    def facts(self, design: Design) -> dict[str, str]:
        return {"Population": "this sample only; the intervals do not apply to a wider population"}

    def methods(self) -> list[str]:
        return [
            "The estimates and intervals are for the rows at hand, given their covariates and "
            "treatments, and not for a wider population."
        ]
