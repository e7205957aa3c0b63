"""A tilt in terms that a reader can judge: odds ratios, and the outcome's own units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import number
from ifsens.design import Design
from ifsens.nuisances.outcomes import chance_of_being_seen
from ifsens.sensitivity.base import Fitted, SensitivityModel


def in_outcome_units(
    model: SensitivityModel, fitted: Fitted, arms: tuple[int, ...], scenarios: pd.DataFrame
) -> dict[str, Array]:
    """Further columns for scenarios that move only gamma or only delta, as tipping points do.

    ``shift`` is the mean gap between the unseen outcomes that the scenario tilts and the seen ones
    with the same covariates. It has the sign of the controls' tilt.
    """
    design, _ = fitted.view_within
    gammas = scenarios["gamma0"].to_numpy()
    sizes = gammas + scenarios["delta0"].to_numpy() if "delta0" in scenarios else gammas
    if design.outcome.binary:
        return {"odds_ratio": np.exp(sizes)}
    shifts = np.where(sizes == 0, 0.0, np.nan)
    # Gamma tilts an arm's outcome in the rows outside it, and delta where it would be missing.
    if (rows := np.abs(gammas) > 0).any():
        unseen = {arm: design.units.mean(design.t != arm) for arm in arms}
        shifts[rows] = _mean_gaps(model, fitted, scenarios[rows], "gamma", unseen)
    if (rows := np.abs(sizes - gammas) > 0).any():
        chances = {arm: chance_of_being_seen(*fitted.view, arm) for arm in (0, 1)}
        unseen = {arm: design.units.mean(1 - chance) for arm, chance in chances.items()}
        shifts[rows] = _mean_gaps(model, fitted, scenarios[rows], "delta", unseen)
    seen = design.seen_in(0) | design.seen_in(1)
    spread = np.sqrt(np.cov(design.y[seen], aweights=design.units.weights[seen]))
    return {"shift": shifts, "odds_ratio_per_sd": np.exp(sizes * spread)}


def _mean_gaps(
    model: SensitivityModel,
    fitted: Fitted,
    scenarios: pd.DataFrame,
    name: str,
    unseen: dict[int, float],
) -> Array:
    """How far the parameter moves the arms' estimated means, per share of ``unseen`` outcomes.

    The fitted law alone would give a smaller gap where it misses a long tail.
    """
    untilted_first = model.at(**{key: np.append(0, scenarios[key]) for key in scenarios})
    moved = np.zeros(len(scenarios))
    for arm in unseen:
        means = fitted.point(untilted_first, f"mean{arm}")["estimate"]
        moved += np.sign(scenarios[f"{name}{arm}"].to_numpy()) * (means[1:] - means[0])
    return np.sign(scenarios[f"{name}0"].to_numpy()) * moved / sum(unseen.values())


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
