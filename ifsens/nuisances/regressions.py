"""The regressions behind the nuisances: what each one learns, from which rows, by which seed."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import ceil
from typing import NamedTuple

import numpy as np

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.learners.base import Predictor
from ifsens.learners.ensembles.ensemble import Library
from ifsens.learners.ensembles.members import is_adaptive
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.forest import Forest, tree_count
from ifsens.learners.training import Training
from ifsens.nuisances.features import sparse_levels
from ifsens.nuisances.pairs_of_arms import pair_label
from ifsens.nuisances.plan import LearnerPlan

# Each kind of regression draws its random numbers from a stream of its own.
_STREAMS = {"propensity": 0, "outcome": 3, "response": 4}
_POOLED_STREAM, _ARM_STREAMS = 8, 20
_STEP = 0.15  # of the central difference, in residual standard deviations of the treatment


class Inputs(NamedTuple):
    """What the regressions of one repeat are made from."""

    design: Design
    data: Training
    plan: LearnerPlan
    folds: Array
    seed: int


@dataclass(frozen=True, eq=False)
class ByArm:
    """A target to regress within each arm."""

    name: str  # to which each arm's number is added
    data: Training
    arms: Array  # each row's arm
    usable: Array  # mask of the rows whose target is known
    folds: Array

    def regressions(self, library: Library, pool: bool, seed: int) -> list[Regression]:
        """One for each arm. With ``pool``, the adaptive members are also fitted to all at once."""
        masks = [self.arms == arm for arm in range(int(self.arms.max()) + 1)]
        places = order_of_appearance(self.arms)
        streams = _ARM_STREAMS + places
        indicators = np.transpose(masks)[:, np.argsort(places)]
        if len(masks) == 2:
            streams = np.array([1 + mask[0] for mask in masks])
            indicators = (self.arms == self.arms[0])[:, None]
        if pool:
            library = _with_half_the_trees(library)
        everyone = Regression(
            self.name, library, self.data, self.usable, self.folds, child_seed(seed, _POOLED_STREAM)
        )
        pooled = everyone.over_arms(1.0 * indicators) if pool else None
        return [
            replace(
                everyone,
                label=f"{self.name}{arm}",
                usable=mask & self.usable,
                seed=child_seed(seed, int(stream)),
                pooled=pooled,
            )
            for arm, (mask, stream) in enumerate(zip(masks, streams, strict=True))
        ]


def order_of_appearance(arms: Array) -> Array:
    """Each arm's place among the arms' first rows.

    Random numbers and columns are keyed to it, so that relabelling the arms only reorders the fits.
    """
    first_rows = np.unique(arms, return_index=True)[1]
    return np.argsort(np.argsort(first_rows))


def _with_half_the_trees(library: Library) -> Library:
    """A forest grows half its trees on the one arm, and the other half on all arms."""
    members = dict(library.members)
    for name, member in members.items():
        if is_adaptive(member) and isinstance(member, Forest):
            half = ceil(tree_count(member.n_trees) / 2)
            members[name] = Forest(half, random_state=member.random_state)
    return replace(library, members=members)


def outcome_regressions(inputs: Inputs, observed: Array) -> list[Regression]:
    """E[Y | X, T] in each arm, from the rows in which Y is observed."""
    design, data, plan, folds, seed = inputs
    by_arm = ByArm("outcome", data, design.t, design.training_rows & observed, folds)
    return by_arm.regressions(plan.outcome, plan.refinements.pool_arms, seed)


def propensity_regressions(inputs: Inputs) -> list[Regression]:
    """E[T | X]; or, among several arms, the chance of one arm within each pair of them."""
    design, data, plan, folds, seed = inputs
    if not design.arms:
        return [_on_all_rows("propensity", plan.treatment, design.t, inputs)]
    in_order = np.argsort(order_of_appearance(design.t))
    return [
        Regression(
            pair_label(arm, other),
            plan.treatment,
            replace(data, y=1.0 * (design.t == arm)),
            design.training_rows & np.isin(design.t, (arm, other)),
            folds,
            child_seed(seed, _STREAMS["propensity"], place),
        )
        for place, (arm, other) in enumerate(combinations(in_order, 2))
    ]


def regression_ignoring_treatment(inputs: Inputs) -> list[Regression]:
    """E[Y | X]."""
    return [_on_all_rows("outcome", inputs.plan.outcome, inputs.design.y, inputs)]


def response_regression(inputs: Inputs, mean: Array) -> Regression:
    """E[Y | X, T] and its slope in T, over a step that the treatment's regression ``mean`` sets."""
    design, data, plan, folds, seed = inputs
    data = data.after(design.t, design.treatment.name)
    seed = child_seed(seed, _STREAMS["response"])
    evaluate = partial(_value_and_slope, _STEP * np.std(design.t - mean))
    return Regression("response", plan.outcome, data, design.training_rows, folds, seed, evaluate)


def _on_all_rows(name: str, library: Library, target: Array, inputs: Inputs) -> Regression:
    design, data, plan, folds, seed = inputs
    seed = child_seed(seed, _STREAMS[name])
    regression = Regression(
        name, library, replace(data, y=target), design.training_rows, folds, seed
    )
    columns, values = sparse_levels(design, data)
    if not plan.refinements.shrink_levels or not len(columns):
        return regression
    return replace(regression, evaluate=partial(_with_and_without_level, columns, values))


def _value_and_slope(step: float, ensemble: Predictor, X: Array, rows: Array) -> Array:
    here, shift = X[rows], step * np.eye(X.shape[1])[0]
    slope = (ensemble.predict(here + shift) - ensemble.predict(here - shift)) / (2 * step)
    return np.column_stack([ensemble.predict(here), slope])


def _with_and_without_level(
    columns: Array, values: Array, ensemble: Predictor, X: Array, rows: Array
) -> Array:
    """The prediction, and the prediction for an unseen level of each sparse factor.

    A small level's fitted effect differs from fold to fold, and always against the fold's own
    rows. Fixed effects cannot remove that, so a partially linear model uses the second column.
    """
    without_level = X[rows]
    without_level[:, columns] = values
    return np.column_stack([ensemble.predict(X[rows]), ensemble.predict(without_level)])
