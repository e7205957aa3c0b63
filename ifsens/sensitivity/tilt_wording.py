"""A tilt in terms that a reader can judge: odds ratios, and the outcome's own units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import number
from ifsens.outcomes.base import View
from ifsens.sensitivity.base import SensitivityModel, TargetFit
from ifsens.sensitivity.estimands import ESTIMANDS


def in_outcome_units(
    model: SensitivityModel, fitted: TargetFit, scenarios: pd.DataFrame
) -> dict[str, Array]:
    """Further columns for scenarios that move only gamma or only delta, as tipping points do.

    ``shift`` is the mean gap between the unseen outcomes that the scenario tilts and the seen ones
    with the same covariates. It has the sign of the controls' tilt.
    """
    gammas = scenarios["gamma0"].to_numpy()
    sizes = gammas + scenarios["delta0"].to_numpy() if "delta0" in scenarios else gammas
    if fitted.view.outcome.is_binary:
        return {"odds_ratio": np.exp(sizes)}
    shifts = np.where(sizes == 0, 0.0, np.nan)
    for name, values in (("gamma", gammas), ("delta", sizes - gammas)):
        if (rows := np.abs(values) > 0).any():
            shifts[rows] = _mean_gaps(model, fitted, scenarios[rows], name)
    spread = np.sqrt(np.mean([_variance(copy.view) for copy in fitted.by_copy]))
    return {"shift": shifts, "odds_ratio_per_sd": np.exp(sizes * spread)}


def _variance(view: View) -> float:
    """Of the outcomes that are observed in the two arms."""
    seen = view.observed_in(0) | view.observed_in(1)
    return float(np.cov(view.design.y[seen], aweights=view.weights[seen]))


def _mean_gaps(
    model: SensitivityModel, fitted: TargetFit, scenarios: pd.DataFrame, name: str
) -> Array:
    """How far the parameter moves the arms' estimated means, over the share that it tilts.

    Both are in the estimand's population. The fitted law alone would give too small a gap where it
    misses a long tail.
    """
    estimand = ESTIMANDS[fitted.question.estimand]
    effect = "ate"  # the difference of the means in that population
    if estimand.uses_observed:
        effect = "atc" if estimand.arms[0] else "att"

    def share_tilted(view: View, arm: int) -> float:
        t = view.design.t
        weights = view.weights * (t != estimand.arms[0] if estimand.uses_observed else 1)
        tilted = t != arm if name == "gamma" else 1 - view.stand_in(arm).chance_observed
        return float(np.average(tilted, weights=weights))

    # An effect within one arm also depends on that arm's own missing outcomes.
    arms = (0, 1) if name == "delta" and estimand.kind != "mean" else estimand.arms
    moved, share = np.zeros(len(scenarios)), 0.0
    for arm in arms:
        values = scenarios[f"{name}{arm}"].to_numpy()
        only_this_arm = model.at(**{f"{name}{arm}": np.append(0, values)})
        untilted, *tilted = fitted.estimate(False, only_this_arm, effect).value[:, 0]
        rise = (np.array(tilted) - untilted) * (1 if arm else -1)
        moved += np.sign(values) * rise
        share += float(np.mean([share_tilted(copy.view, arm) for copy in fitted.by_copy]))
    return np.sign(scenarios[f"{name}0"].to_numpy()) * moved / share


def describe_tilt(outcome: str, scenario: Mapping[str, float], plain: bool) -> tuple[str, str]:
    """An opposed scenario as a clause that can follow "if", and a phrase that can follow "at"."""
    name = "delta" if scenario.get("delta0", 0) else "gamma"
    size = scenario[f"{name}0"]
    side, other = ("higher", "lower") if size > 0 else ("lower", "higher")
    what = "outcomes" if plain else "values of the tilt function"
    values = f"{name}0 = -{name}1 = {number(size)}"
    if "odds_ratio" in scenario:
        what = "odds of the outcome"
        values = f"an odds ratio of {number(scenario['odds_ratio'])}, or {values}"
    elif "odds_ratio_per_sd" in scenario:
        values = (
            f"a gap of {number(abs(scenario['shift']))} in {outcome}, an odds ratio of "
            f"{number(scenario['odds_ratio_per_sd'])} per standard deviation, or {values}"
        )
    if name == "delta":
        return (
            f"nonrespondents had {side} {what} among the controls, and {other} ones among the "
            "treated, than respondents with the same covariates"
        ), values
    return (
        f"hidden confounding alone gave the treated {side} {what} than controls with the same "
        "covariates"
    ), values
