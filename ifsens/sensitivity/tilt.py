"""The exponential tilt model."""

from __future__ import annotations

import copy
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ifsens._roots import nearest_crossing
from ifsens._typing import Array
from ifsens._units import effective_size
from ifsens._wording import counted, number, quoted
from ifsens.design import Design
from ifsens.errors import InputError, InputTypeError
from ifsens.nuisances.fitting import Nuisances
from ifsens.sensitivity.arms import arm_score
from ifsens.sensitivity.base import (
    Fitted,
    Path,
    Quantities,
    Score,
    SensitivityModel,
    check_count,
    read_numbers,
)
from ifsens.sensitivity.estimands import (
    ARM_NUISANCES,
    ESTIMANDS,
    OF_ARMS,
    contrast,
    observed_scores,
)
from ifsens.sensitivity.tilting import Tilted, tilt_law

_STEPS = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.7, 1])
_BINARY_GRID = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 20])
_LARGEST_PULL = 0.2  # of one row on an unseen probability
_LARGEST_IN_SDS = 4  # of gamma times the standard deviation of what is tilted
_GAMMAS_AT_ONCE = 10


class ExponentialTilt(SensitivityModel):
    r"""The unseen potential outcomes follow the seen ones' law, tilted by ``exp(gamma * y)``.

    .. math:: p(y(t) \mid T = 1 - t, x) \propto p(y(t) \mid T = t, x) \exp(\gamma_t s(y))

    For a binary outcome, gamma is a log odds ratio. Zero means no unmeasured confounding.

    Parameters
    ----------
    gamma : float or array-like
        One value for both arms, as in the paper. The two shifts then largely cancel; see
        `opposed` for what an ordinary confounder does.
    gamma0, gamma1 : float or array-like
        In place of ``gamma``, the tilts of Y(0) and Y(1). Every pair is a scenario.
    tilt : callable, optional
        The function s, applied to an array of outcomes. A bounded one keeps a few extreme
        outcomes from carrying the tilt. By default s(y) = y.

    Examples
    --------
    >>> ExponentialTilt(gamma0=[0, 1], gamma1=[-1]).scenarios
       gamma0  gamma1
    0     0.0    -1.0
    1     1.0    -1.0
    """

    title: ClassVar[str] = "exponential tilt model"
    estimands: ClassVar[tuple[str, ...]] = OF_ARMS
    parameter_names: ClassVar[tuple[str, ...]] = ("gamma0", "gamma1")
    _arms: tuple[int, ...] = (0, 1)

    def __init__(
        self,
        gamma: Any = None,
        *,
        gamma0: Any = None,
        gamma1: Any = None,
        tilt: Callable[[Array], Any] | None = None,
    ) -> None:
        if tilt is not None and not callable(tilt):
            raise InputTypeError(f"tilt must be a function, such as numpy.tanh; got {tilt!r}.")
        self._tilt = tilt
        if gamma0 is None and gamma1 is None:
            self._columns = {"gamma": read_numbers("gamma", 0 if gamma is None else gamma)}
            return
        if gamma is not None:
            raise InputError("Give gamma for both arms, or gamma0 and gamma1, but not both kinds.")
        first = read_numbers("gamma0", 0 if gamma0 is None else gamma0)
        second = read_numbers("gamma1", 0 if gamma1 is None else gamma1)
        check_count(len(first) * len(second))
        self._columns = {"gamma0": first.repeat(len(second)), "gamma1": np.tile(second, len(first))}

    @classmethod
    def opposed(cls, gamma: Any, *, tilt: Callable[[Array], Any] | None = None) -> ExponentialTilt:
        """The scenarios gamma0 = gamma, gamma1 = -gamma: the treated would fare better anyway.

        The two arms' second-order biases add up in this direction. They are estimated and removed,
        but where the learners miss much of the outcome, the tilt's effect is still overstated.
        """
        values = read_numbers("gamma", gamma)
        return cls(tilt=tilt).at(gamma0=values, gamma1=0 - values)

    @property
    def is_plain(self) -> bool:
        """Whether the outcome itself is tilted, and not a function of it."""
        return self._tilt is None

    def bind(self, design: Design, estimand: str, defaults: Mapping[str, Any]) -> ExponentialTilt:
        bound = copy.copy(self)
        bound._arms = ESTIMANDS[estimand].arms
        if self._tilt is not None:
            bound._tilt = _Table.of(self._tilt, np.unique(design.y))
        return bound

    def needs(self, estimand: str) -> set[str]:
        return {*ARM_NUISANCES, "laws", "errors"}

    def scores(self, design: Design, nuisances: Nuisances, estimand: str) -> dict[str, Score]:
        scores = observed_scores(design, nuisances, estimand)
        for arm in (0, 1):
            gammas, position = np.unique(self._gamma(arm), return_inverse=True)
            if arm not in ESTIMANDS[estimand].arms:  # its score is not read, so any gamma will do
                gammas, position = np.zeros(1), 0 * position
            columns = []
            for tilted in self._tilted(design, nuisances, arm, gammas):
                score, expected = arm_score(design, nuisances, arm, tilted.mean, tilted.residual)
                if nuisances.outcome_errors:
                    score -= tilted.bias(nuisances.outcome_errors[arm])
                columns.append((score, expected))
            scores[f"mean{arm}"] = Score.stack([columns[i] for i in position])
        return scores

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        return {"estimate": contrast(estimand, means["mean0"], means["mean1"], means)}

    def paths(self, design: Design, nuisances: Nuisances) -> dict[str, Path]:
        grid = self._grid(design, nuisances)
        return {
            "common": Path(lambda g: self.at(gamma0=g, gamma1=g), (grid, -grid)),
            "opposed": Path(lambda g: self.at(gamma0=g, gamma1=0 - g), (grid, -grid)),
        }

    def annotate(self, design: Design, scenarios: pd.DataFrame) -> pd.DataFrame:
        if not self._is_log_odds(design):
            return scenarios
        return scenarios.assign(odds_ratio=np.exp(scenarios["gamma0"]))

    def describe(self, design: Design, scenario: Mapping[str, float]) -> tuple[str, str]:
        values = f"gamma0 = -gamma1 = {number(scenario['gamma0'])}"
        side = "higher" if scenario["gamma0"] > 0 else "lower"
        words = f"hidden confounding alone gave the treated {side} "
        if not self._is_log_odds(design):
            scale = "outcomes" if self.is_plain else "values of the tilt function"
            return f"{words}{scale} than controls with the same covariates", values
        return (
            f"{words}odds of the outcome than controls with the same covariates",
            f"an odds ratio of {number(np.exp(scenario['gamma0']))}, or {values}",
        )

    def check(
        self, design: Design, nuisances: Nuisances, parameters: Mapping[str, Array]
    ) -> list[str]:
        thin, fenced = set(), np.zeros(design.n, dtype=bool)
        for arm in self._arms:
            gammas, inside = np.unique(self._gamma(arm)), design.t == arm
            for gamma, tilted in zip(
                gammas, self._tilted(design, nuisances, arm, gammas), strict=True
            ):
                fenced |= tilted.fenced & inside
                if _is_thin(design, tilted, inside):
                    thin.add(gamma)
        if thin:
            return [self._thin_warning(design, nuisances, sorted(thin, key=abs))]
        if not fenced.any():
            return []
        return [
            f"In {counted(int(fenced.sum()), 'row')}, labelled {quoted(design.index[fenced])}, "
            f"{design.outcome.name} lies so far from its prediction that the tilt would give it an "
            "extreme weight. The excess was put down to the outcome model, and left untilted. If "
            "it is real noise, the tilt's effect is understated: give ExponentialTilt a bounded "
            "tilt, or use a smaller gamma."
        ]

    def _thin_warning(self, design: Design, nuisances: Nuisances, thin: list[float]) -> str:
        listed = ", ".join(f"{gamma:g}" for gamma in thin[:5]) + " and beyond" * (len(thin) > 5)
        largest = f"{self._grid(design, nuisances)[-1]:.2g}"
        advice = "Gamma is per unit of the outcome. Give ExponentialTilt a bounded tilt, or keep"
        return (
            f"At gamma = {listed}, a few rows carry the tilt of {design.outcome.name}, so the "
            "estimate and its interval cannot be trusted. "
            f"{'Keep' if design.outcome.binary else advice} gamma between -{largest} and {largest}."
        )

    def plane(
        self, design: Design, nuisances: Nuisances, extent: float, size: int
    ) -> ExponentialTilt:
        usual = 2 if design.outcome.binary else self._grid(design, nuisances)[-1] / 2
        largest = max(np.abs(values).max() for values in self._columns.values())
        axis = np.linspace(-1, 1, size) * max(extent, largest, usual)
        return self.at(gamma0=axis.repeat(size), gamma1=np.tile(axis, size))

    def benchmark(self, full: Fitted, reduced: Fitted, k: Array, name: str) -> pd.DataFrame:
        """In each arm, the gamma that takes the reduced analysis back to the full one's mean."""
        grid = self._grid(reduced.design, reduced.splits[0])

        def matching_gamma(estimand: str) -> float:
            target = full.point(self.at(gamma=0), estimand)["estimate"][0]

            def gap(gamma: float) -> float:
                return reduced.point(self.at(gamma=gamma), estimand)["estimate"][0] - target

            side = np.sign(gap(0))
            return nearest_crossing(lambda gamma: side * gap(gamma), [-side * grid])

        gamma0, gamma1 = matching_gamma("mean0"), matching_gamma("mean1")
        note = "" if np.isfinite(gamma0 + gamma1) else "not estimable: no usable gamma matches it"
        return pd.DataFrame({"gamma0": k * gamma0, "gamma1": k * gamma1, "note": note})

    def _gamma(self, arm: int) -> Array:
        return self._columns.get("gamma", self._columns.get(f"gamma{arm}", np.zeros(1)))

    def _is_log_odds(self, design: Design) -> bool:
        return design.outcome.binary and self.is_plain

    def _s(self, outcomes: Array) -> Array:
        return outcomes if self._tilt is None else self._tilt(outcomes)

    def _tilted(
        self, design: Design, nuisances: Nuisances, arm: int, gammas: Array
    ) -> Iterator[Tilted]:
        for start in range(0, len(gammas), _GAMMAS_AT_ONCE):
            some = gammas[start : start + _GAMMAS_AT_ONCE]
            yield from tilt_law(design, nuisances.laws[arm], self._tilt, some)

    def _grid(self, design: Design, nuisances: Nuisances) -> Array:
        """Sizes of gamma, from 0 to the largest that the data can support."""

        def supported(size: float) -> bool:
            return not any(
                _is_thin(design, tilted, design.t == arm)
                for arm in self._arms
                for tilted in self._tilted(design, nuisances, arm, np.array([-size, size]))
            )

        tilts = self._s(design.y)
        if design.outcome.binary:
            grid = _BINARY_GRID / np.ptp(tilts)
            return grid[: bisect(grid, False, lo=2, key=lambda size: not supported(size))]
        sizes = _LARGEST_IN_SDS / tilts.std() * 0.7 ** np.arange(30)
        return _STEPS * sizes[bisect(sizes[:-1], False, key=supported)]


def _is_thin(design: Design, tilted: Tilted, inside: Array) -> bool:
    """Whether a few of an arm's rows carry its tilt."""
    if design.outcome.binary:  # a large weight is harmless once the tilted mean meets y
        return bool(np.abs(tilted.residual[inside]).max() / inside.sum() > _LARGEST_PULL)
    return bool(effective_size(tilted.weight[inside]) < min(inside.sum() / 5, 100))


@dataclass(frozen=True, eq=False)
class _Table:
    """A tilt function at the observed outcomes: all that is used of it, and it always pickles."""

    outcomes: Array
    values: Array

    @classmethod
    def of(cls, tilt: Callable[[Array], Any], outcomes: Array) -> _Table:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(tilt(outcomes.copy()), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"tilt must take and return an array of numbers: {error}") from error
        if values.shape != outcomes.shape or not np.isfinite(values).all():
            raise InputError(
                "tilt must return one finite number for each outcome, as np.tanh does."
            )
        if np.ptp(values) == 0:
            raise InputError("tilt is constant over the outcomes, so it tilts nothing. Rescale it.")
        return cls(outcomes, values)

    def __call__(self, outcomes: Array) -> Array:
        return np.interp(outcomes, self.outcomes, self.values)
