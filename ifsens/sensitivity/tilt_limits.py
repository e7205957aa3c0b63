"""How large a tilt the data can support, and what to say beyond that."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.common.wording import counted, quoted
from ifsens.outcomes.base import Function, StandIn
from ifsens.sensitivity.tilting import Tilted, tilt_law

_STEPS = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.7, 1])  # of the largest size
_BINARY_GRID = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 20])  # log odds ratios
_SIZES = 4 * 0.7 ** np.arange(30)  # to try for the largest, per standard deviation of the outcome
_LARGEST_PULL = 0.2  # of one row on an unseen probability
_LEAST_SHARE, _ENOUGH_ROWS = 0.2, 100  # of an arm, that its tilt weights must be worth


FENCED = "a few extreme outcomes were left untilted, so less confounding may be enough"


@dataclass(frozen=True, eq=False)
class TiltLimits:
    """For the arms that an estimand tilts."""

    outcomes: Sequence[StandIn]
    function: Function | None

    def grid(self) -> Array:
        """Sizes of a tilt, from 0 to the largest that the data can support."""
        view = self.outcomes[0].view
        tilts = view.design.y[view.outcome.observed]
        tilts = tilts if self.function is None else self.function(tilts)
        if view.outcome.is_binary:
            grid = _BINARY_GRID / (np.ptp(tilts) or 1)
            return grid[: bisect(grid, False, lo=2, key=lambda size: not self._supports(size))]
        sizes = _SIZES / tilts.std()
        return _STEPS * sizes[bisect(sizes[:-1], False, key=self._supports)]

    def fenced(self, values: Sequence[Array]) -> Array:
        """The mask of the rows that the fence holds back, at any of each arm's ``values``."""
        design = self.outcomes[0].view.design
        rows = np.zeros(design.n, dtype=bool)
        if all(outcome.law.fence is None for outcome in self.outcomes):
            return rows
        for outcome, tilted in self._tilted(values):
            rows |= (tilted.held(design.y) != design.y) & outcome.view.observed_in(outcome.arm)
        return rows

    def doubts(self, name: str, values: Sequence[Array]) -> list[str]:
        """The warning to give, if any, for each arm's ``values`` of the parameter ``name``."""
        design = self.outcomes[0].view.design
        thin = {
            tilted.gamma
            for outcome, tilted in self._tilted(values)
            if tilted.gamma and _is_thin(outcome, tilted)
        }
        if thin:
            return [self._thin_warning(name, sorted(thin, key=abs))]
        if name != "gamma" or not (fenced := self.fenced(values)).any():
            return []
        return [
            f"In {counted(int(fenced.sum()), 'row')}, labelled {quoted(design.index[fenced])}, "
            f"{design.outcome.name} lies so far from its prediction that the tilt would give it an "
            "extreme weight. The extreme part of the residual was treated as an error of the "
            "outcome model, and left untilted. If it is real variation in the outcome, the tilt's "
            "effect is understated: give ExponentialTilt a bounded function as tilt=, or use a "
            "smaller gamma."
        ]

    def _tilted(self, values: Sequence[Array]) -> Iterator[tuple[StandIn, Tilted]]:
        """Each arm's law at each of its ``values``."""
        for outcome, sizes in zip(self.outcomes, values, strict=True):
            binary = outcome.view.outcome.is_binary
            for tilted in tilt_law(outcome.law, self.function, sizes, binary):
                yield outcome, tilted

    def _supports(self, size: float) -> bool:
        both = [np.array([-size, size])] * len(self.outcomes)
        return not any(_is_thin(*each) for each in self._tilted(both))

    def _thin_warning(self, name: str, thin: list[float]) -> str:
        role = self.outcomes[0].view.design.outcome
        largest = f"{self.grid()[-1]:.2g}"
        listed = ", ".join(f"{size:g}" for size in thin[:5])
        if len(thin) > 5:
            listed += " and beyond"
        keep = "Keep"
        if not role.binary:
            unit = f"{name.capitalize()} is per unit of the outcome."
            keep = f"{unit} Give ExponentialTilt a bounded function as tilt=, or keep"
        return (
            f"At {name} = {listed}, a few rows dominate the tilt of {role.name}, so the estimate "
            f"and its interval cannot be trusted. {keep} {name} between -{largest} and {largest}."
        )


def _is_thin(outcome: StandIn, tilted: Tilted) -> bool:
    """Whether a few of an arm's rows carry its tilt."""
    view = outcome.view
    rows = view.observed_in(outcome.arm)
    if view.outcome.is_binary:  # a large weight is harmless once the tilted mean meets y
        pulls = np.abs(outcome.read(tilted.residual, centred=True)[rows]) / rows.sum()
        return bool(pulls.max() > _LARGEST_PULL)
    worth = effective_size(tilted.weight(view.design.y)[rows])
    return bool(worth < min(_LEAST_SHARE * rows.sum(), _ENOUGH_ROWS))
