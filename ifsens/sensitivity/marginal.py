"""The marginal sensitivity model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ifsens.common.linearized import Score
from ifsens.common.typing import Array, Numbers
from ifsens.common.wording import number
from ifsens.errors import InputError
from ifsens.outcomes.base import StandIn, View
from ifsens.sensitivity.arms import arm_score
from ifsens.sensitivity.base import Path, Quantities, SensitivityModel, TargetFit, read_numbers
from ifsens.sensitivity.estimands import (
    ARM_NUISANCES,
    OF_ARMS,
    OVER_TIME,
    contrast,
    observed_scores,
)
from ifsens.sensitivity.gains import log_odds_shift, pooled_gain, refuse_multiple

_LOG_GRID = np.log([1, 1.1, 1.25, 1.5, 2, 3, 5, 8, 15, 30, 100])
_FEWEST_IN_TAIL = 5
_LARGEST_BENCHMARK = 1e6  # as an odds ratio


class MarginalSensitivity(SensitivityModel):
    r"""Sharp bounds, when hidden causes change the odds of treatment by at most a given factor.

    .. math:: 1 / L \le \frac{odds(T = 1 \mid X, U)}{odds(T = 1 \mid X)} \le L

    The model is Tan's (2006), and the scores are those of Dorn, Guo and Kallus.

    Parameters
    ----------
    odds_ratio : float or array-like
        The factor L, at least 1. At 1 there is no unmeasured confounding.

    Examples
    --------
    >>> len(MarginalSensitivity([1, 1.5, 2]).scenarios)
    3
    """

    title: ClassVar[str] = "marginal sensitivity model"
    estimands: ClassVar[tuple[str, ...]] = tuple(name for name in OF_ARMS if name not in OVER_TIME)
    parameter_names: ClassVar[tuple[str, ...]] = ("odds_ratio",)
    bounds: ClassVar[bool] = True

    def __init__(self, odds_ratio: Numbers) -> None:
        ratios = read_numbers("odds_ratio", odds_ratio)
        if ratios.min() < 1:
            raise InputError(
                "odds_ratio must be at least 1, since it bounds the odds both ways; got "
                f"{ratios.min():g}."
            )
        self._columns = {"odds_ratio": ratios}

    def needs(self, estimand: str) -> set[str]:
        return {*ARM_NUISANCES, "laws"}

    def scores(self, view: View, estimand: str) -> dict[str, Score]:
        outcomes = [view.stand_in(arm) for arm in (0, 1)]
        scores = observed_scores([[outcome] for outcome in outcomes], estimand)
        for name, side in (("lower", -1), ("upper", 1)):
            for outcome in outcomes:
                columns = list(self._bound_scores(outcome, side))
                scores[f"{name}{outcome.arm}"] = Score.stack(columns)
        return scores

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        # An effect falls as E[Y(0)] rises; the mean of Y(0) itself does not.
        low0, high0 = means["upper0"], means["lower0"]
        if estimand in ("mean0", "implied0"):
            low0, high0 = high0, low0
        return {
            "lower": contrast(estimand, low0, means["lower1"], means),
            "upper": contrast(estimand, high0, means["upper1"], means),
        }

    def paths(self, view: View) -> dict[str, Path]:
        grid = _LOG_GRID[np.exp(_LOG_GRID) <= max(_largest_supported(view), 1.5)]
        return {"worst case": Path(lambda log: self.at(odds_ratio=np.exp(log)), (grid,))}

    def describe(self, outcome: str, scenario: Mapping[str, float]) -> tuple[str, str]:
        return (
            "hidden causes could raise or lower the odds of treatment enough",
            f"an odds ratio of {number(scenario['odds_ratio'])}",
        )

    def check(self, view: View, parameters: Mapping[str, Array]) -> list[str]:
        largest = self._columns["odds_ratio"].max()
        supported = _largest_supported(view)
        if largest <= supported:
            return []
        return [
            f"At an odds ratio of {largest:g} the bounds rest on a tail of the outcome that holds "
            f"fewer than {_FEWEST_IN_TAIL} rows of the smaller arm, so they cannot be trusted. "
            f"Keep odds_ratio below {number(supported)}."
        ]

    def _bound_scores(self, outcome: StandIn, side: int) -> Iterator[tuple[Array, Array]]:
        """Per odds ratio, the score of an arm's upper bound (side 1) or lower bound (side -1)."""
        law = outcome.law
        probability = law.shares
        atoms = np.broadcast_to(law.atoms, probability.shape)
        cumulative = probability.cumsum(axis=0)
        for ratio in self._columns["odds_ratio"]:
            level = (ratio if side > 0 else 1) / (1 + ratio)
            below = (cumulative[:-1] < level).sum(axis=0)
            quantile = atoms[below, np.arange(len(below))]
            factor = ratio**side
            worst = (probability * _stretch(atoms, quantile, factor)).sum(axis=0) + law.offset
            yield arm_score(outcome, worst, partial(_residual, quantile, factor, worst))

    def benchmark(self, full: TargetFit, reduced: TargetFit, k: Array, name: str) -> pd.DataFrame:
        """The typical factor by which the covariates move the odds of treatment, to the power k."""
        shift = pooled_gain(log_odds_shift, full, reduced)
        if shift.is_none:
            note = "it explains nothing of the treatment"
        else:
            limit = np.log(_LARGEST_BENCHMARK) / shift.value
            refuse_multiple(name, k, limit, "change the odds of treatment a millionfold")
            note = "" if shift.measured else "too small to measure for the treatment"
        ratios = np.exp(k * shift.value)
        untrusted = "too few rows in the outcome's tail to trust the bounds at this odds ratio"
        is_supported = ratios <= min(_largest_supported(copy.view) for copy in full.by_copy)
        notes = np.where(is_supported, note, f"{note}; {untrusted}" if note else untrusted)
        columns = {"log_odds_ratio": shift.value, "std_err_log_odds_ratio": shift.std_err}
        return pd.DataFrame({**columns, "odds_ratio": ratios, "note": notes.tolist()})


def _residual(quantile: Array, factor: float, worst: Array, y: Array) -> Array:
    return _stretch(y, quantile, factor) - worst


def _stretch(y: Array, quantile: Array, factor: float) -> Array:
    """Distances above the quantile multiplied by the factor, and those below divided by it."""
    return quantile + (y - quantile) * np.where(y > quantile, factor, 1 / factor)


def _largest_supported(view: View) -> float:
    if view.outcome.is_binary:
        return np.inf
    return max(min(view.observed_in(arm).sum() for arm in (0, 1)) / _FEWEST_IN_TAIL - 1, 1)
