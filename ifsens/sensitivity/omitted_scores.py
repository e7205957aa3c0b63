"""The scores behind the omitted variable model's short estimate, sigma2 and nu2."""

from collections.abc import Mapping

import numpy as np

from ifsens.common.linearized import Score
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.nuisances.partialling import Partialled
from ifsens.outcomes.base import View
from ifsens.sensitivity.arms import arm_score
from ifsens.sensitivity.estimands import ESTIMANDS


def short_scores(view: View, estimand: str) -> dict[str, Score]:
    if estimand == "plm":
        return _partially_linear(view)
    if estimand == "acd":
        return _derivative(view.design, view.nuisances.predictions)
    return _two_arms(view, estimand)


def _two_arms(view: View, estimand: str) -> dict[str, Score]:
    """Scores not yet divided by the share of the arm that the effect is averaged over."""
    t, arms = view.design.t, ESTIMANDS[estimand].arms
    outcomes = [view.stand_in(arm) for arm in (0, 1)]
    p = view.nuisances.propensity(arms)
    means = [outcome.mean for outcome in outcomes]
    own_mean = np.where(t, means[1], means[0])
    observed = np.where(t, outcomes[1].values, outcomes[0].values)
    observed = view.score(observed, own_mean, own_mean)[0]
    squares = [outcome.read(lambda y: (y - own_mean) ** 2) for outcome in outcomes]
    # An arm whose unseen outcomes do not matter counts as it was observed.
    under0, under1 = (
        arm_score(each, each.mean, lambda y: y - own_mean)[0] if each.arm in arms else observed
        for each in outcomes
    )
    ones = np.ones(len(t))
    if estimand == "ate":
        weight0 = 1 / (1 - p)
        weight1 = 1 / p
        member, chance = ones, ones
    elif estimand == "att":
        weight0, weight1 = p / (1 - p), ones
        member, chance = t, p
    else:
        weight0, weight1 = ones, (1 - p) / p
        member = 1 - t
        chance = 1 - p
    representer = np.where(t, weight1, -weight0)
    of_residual = of_representer = None
    if view.population.cancels_propensity:  # its weights are estimated, so each mean needs these
        of_residual = (1 - p) * outcomes[0].law.moments[2] + p * outcomes[1].law.moments[2]
        of_representer = chance * (weight0 + weight1)
    effect = chance * (means[1] - means[0])
    return {
        "treated": Score.single(*view.score(t, t, p)),
        "effect": Score.single(under1 - under0, view.population.varying_part(effect, effect)),
        "residual": Score.single(np.where(t, squares[1], squares[0]), of_residual),
        "representer": Score.single(
            2 * member * (weight0 + weight1) - representer**2, of_representer
        ),
    }


def _partially_linear(view: View) -> dict[str, Score]:
    design, fitted, left = view.design, view.nuisances.predictions, view.nuisances.partialled
    if left is None:
        left = Partialled(design.t - fitted["propensity"], design.y - fitted["outcome"], np.ones(1))
    products = {
        "covariance": left.treatment * left.outcome,
        "treatment_variance": left.treatment**2,
        "outcome_variance": left.outcome**2,
    }
    return {
        name: Score.single(view.with_mean_of(left.inflation * values, values))
        for name, values in products.items()
    }


def _derivative(design: Design, fitted: Mapping[str, Array]) -> dict[str, Score]:
    residual = design.y - fitted["response"]
    return {
        "effect": Score.single(fitted["response_slope"] + fitted["riesz"] * residual),
        "residual": Score.single(residual**2),
        "representer": Score.single(2 * fitted["riesz_slope"] - fitted["riesz"] ** 2),
    }
