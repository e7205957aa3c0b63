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
        if sizes[row] != gammas[row]:
            shifts[row] = _gap_of_missing(design, nuisances, scenarios.iloc[row])
            continue
        shifts[row] = _gap_of_unseen(design, nuisances, arms, scenarios.iloc[row])
    return {"shift": shifts, "odds_ratio_per_sd": np.exp(sizes * spread)}


def _gap_of_unseen(
    design: Design, nuisances: Nuisances, arms: tuple[int, ...], scenario: pd.Series
) -> float:
    """Over the rows outside each tilted arm, by that arm's law and gamma."""
    gaps, weights = [], []
    for arm in arms:
        gamma = scenario[f"gamma{arm}"]
        (tilted,) = tilt_law(nuisances.laws[arm], None, np.array([gamma]), binary=False)
        bias = tilted.bias(nuisances.outcome_errors[arm]) if nuisances.outcome_errors else 0
        gaps.append(np.abs(tilted.shift - bias))
        weights.append(design.units.weights * (design.t != arm))
    if not np.any(weights):
        return np.nan
    return float(np.sign(scenario["gamma0"]) * np.average(gaps, weights=weights))


def _gap_of_missing(design: Design, nuisances: Nuisances, scenario: pd.Series) -> float:
    """Each arm's missing rows are measured by that arm's own law and delta."""
    gaps, weights = [], []
    for arm in (0, 1):
        delta = np.array([scenario[f"delta{arm}"]])
        (tilted,) = tilt_law(nuisances.laws[arm], None, delta, binary=False)
        missing = (design.t == arm) & ~design.seen_in(arm)
        gaps.append(np.abs(tilted.shift[missing]))
        weights.append(design.units.weights[missing])
    if not np.concatenate(weights).any():  # a subgroup may have none missing
        return np.nan
    gap = np.average(np.concatenate(gaps), weights=np.concatenate(weights))
    return float(np.sign(scenario["delta0"]) * gap)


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
