"""A tilt in terms that a reader can judge: odds ratios, and the outcome's own units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import number
from ifsens.design import Design
from ifsens.nuisances.record import Nuisances
from ifsens.sensitivity.tilting import tilt_law


def in_outcome_units(
    design: Design, nuisances: Nuisances, arms: tuple[int, ...], scenarios: pd.DataFrame
) -> dict[str, Array]:
    """Further columns for scenarios that move only gamma or only delta, as tipping points do.

    ``shift`` is the mean gap between the unseen outcomes that the scenario tilts and the seen ones
    with the same covariates. It has the sign of the controls' tilt.
    """
    gammas = scenarios["gamma0"].to_numpy()
    sizes = gammas + scenarios["delta0"].to_numpy() if "delta0" in scenarios else gammas
    if design.outcome.binary:
        return {"odds_ratio": np.exp(sizes)}
    seen = design.seen_in(0) | design.seen_in(1)
    spread = np.sqrt(np.cov(design.y[seen], aweights=design.units.weights[seen]))
    shifts = np.full(len(sizes), np.nan)
    for row in np.flatnonzero(np.isfinite(sizes)):
        name = "gamma" if sizes[row] == gammas[row] else "delta"
        shifts[row] = _mean_gap(design, nuisances, arms, scenarios.iloc[row], name)
    return {"shift": shifts, "odds_ratio_per_sd": np.exp(sizes * spread)}


def _mean_gap(
    design: Design, nuisances: Nuisances, arms: tuple[int, ...], scenario: pd.Series, name: str
) -> float:
    """Over the outcomes that the parameter tilts, each by the law and the value of its arm.

    Gamma tilts those of the rows outside the ``arms``, and delta those missing in either arm.
    """
    gaps, weights = [], []
    for arm in arms if name == "gamma" else (0, 1):
        value = np.array([scenario[f"{name}{arm}"]])
        (tilted,) = tilt_law(nuisances.laws[arm], None, value, binary=False)
        gap, rows = tilted.shift, design.t != arm
        if name == "delta":
            rows = (design.t == arm) & ~design.seen_in(arm)
        elif nuisances.outcome_errors:
            gap = gap - tilted.bias(nuisances.outcome_errors[arm])
        gaps.append(np.abs(gap))
        weights.append(design.units.weights * rows)
    if not np.any(weights):  # a subgroup may have none missing
        return np.nan
    return float(np.sign(scenario[f"{name}0"]) * np.average(gaps, weights=weights))


def describe_tilt(design: Design, scenario: Mapping[str, float], plain: bool) -> tuple[str, str]:
    """An opposed scenario as a clause that can follow "if", and a phrase that can follow "at"."""
    name = "delta" if scenario.get("delta0", 0) else "gamma"
    size = scenario[f"{name}0"]
    side, other = ("higher", "lower") if size > 0 else ("lower", "higher")
    what = "outcomes" if plain else "values of the tilt function"
    values = f"{name}0 = -{name}1 = {number(size)}"
    if "odds_ratio" in scenario:
        what = "odds of the outcome"
        values = f"an odds ratio of {number(scenario['odds_ratio'])}, or {values}"
    elif "shift" in scenario:
        values = (
            f"a gap of {number(abs(scenario['shift']))} in {design.outcome.name}, an odds ratio of "
            f"{number(scenario['odds_ratio_per_sd'])} per standard deviation, or {values}"
        )
    if name == "delta":
        return (
            f"the controls whose outcome is missing had {side} {what}, and such treated {other} "
            "ones, than those seen with the same covariates"
        ), values
    return (
        f"hidden confounding alone gave the treated {side} {what} than controls with the same "
        "covariates"
    ), values
