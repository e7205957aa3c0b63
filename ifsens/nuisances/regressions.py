"""The regressions behind the nuisances: what each one learns, from which rows, by which seed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from ifsens.common.arguments import child_seed, whole_number
from ifsens.common.typing import Array
from ifsens.design import Design
from ifsens.learners.ensembles.ensemble import Ensemble, Library
from ifsens.learners.ensembles.members import is_adaptive
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.forest import Forest
from ifsens.learners.training import Training
from ifsens.nuisances.features import without_sparse_levels
from ifsens.nuisances.plan import LearnerPlan

# Each kind of regression draws its random numbers from a stream of its own.
_STREAMS = {"propensity": 0, "outcome": 3, "response": 4}
_POOLED_STREAM, _SEEN_STREAM, _ARM_STREAMS = 8, 10, 20
_STEP = 0.15  # of the central difference, in residual standard deviations of the treatment


@dataclass(frozen=True, eq=False)
class ByArm:
    """A target to regress within each arm."""

    name: str  # to which each arm's number is added
    data: Training
    arms: Array  # each row's arm
    usable: Array  # mask of the rows whose target is known
    folds: Array

    def regressions(self, library: Library, refined: bool, seed: int) -> list[Regression]:
        """One for each arm. If ``refined``, the adaptive members are also fitted to all at once."""
        masks = [self.arms == arm for arm in range(int(self.arms.max()) + 1)]
        places = order_of_appearance(self.arms)
        streams = _ARM_STREAMS + places
        indicators = np.transpose(masks)[:, np.argsort(places)]
        if len(masks) == 2:
            streams = np.array([1 + mask[0] for mask in masks])
            indicators = (self.arms == self.arms[0])[:, None]
        if refined:
            library = _with_half_the_trees(library)
        everyone = Regression(
            self.name, library, self.data, self.usable, self.folds, child_seed(seed, _POOLED_STREAM)
        )
        pooled = everyone.over_arms(1.0 * indicators) if refined else None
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


def outcome_by_arm(design: Design, data: Training, folds: Array) -> ByArm:
    usable = design.weighs if design.seen is None else design.weighs & design.seen
    return ByArm("outcome", data, design.t, usable, folds)


def _with_half_the_trees(library: Library) -> Library:
    """A forest grows half its trees on the one arm, and the other half on all arms."""
    members = dict(library.members)
    for name, member in members.items():
        if is_adaptive(member) and isinstance(member, Forest):
            half = ceil(whole_number("n_trees", member.n_trees, 1) / 2)
            members[name] = Forest(half, random_state=member.random_state)
    return replace(library, members=members)


def regressions_for(
    name: str, design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int
) -> list[Regression]:
    """The regressions behind "propensity", "outcome", "outcomes" (by arm) or "seen" (by arm)."""
    everyone = design.weighs
    if name == "outcomes":
        return outcome_by_arm(design, data, folds).regressions(plan.outcome, plan.refined, seed)
    if name == "seen":
        by_arm = ByArm(
            name, replace(data, y=np.asarray(design.seen, dtype=float)), design.t, everyone, folds
        )
        return by_arm.regressions(plan.treatment, plan.refined, child_seed(seed, _SEEN_STREAM))
    if name == "propensity" and design.arms:  # each arm against the rest
        return [
            Regression(
                f"propensity{arm}",
                plan.treatment,
                replace(data, y=1.0 * (design.t == arm)),
                everyone,
                folds,
                child_seed(seed, _STREAMS[name], int(place)),
            )
            for arm, place in enumerate(order_of_appearance(design.t))
        ]
    return [_on_all_rows(name, design, data, plan, folds, seed)]


def response_regression(
    design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int, mean: Array
) -> Regression:
    """E[Y | X, T] and its slope in T, over a step that the treatment's regression ``mean`` sets."""
    step = _STEP * np.std(design.t - mean)
    data = data.after(design.t, design.treatment.name)
    everyone = design.weighs
    seed = child_seed(seed, _STREAMS["response"])
    evaluate = partial(_value_and_slope, step)
    return Regression("response", plan.outcome, data, everyone, folds, seed, evaluate)


def _on_all_rows(
    name: str, design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int
) -> Regression:
    library = plan.outcome
    if name == "propensity":
        library, data = plan.treatment, replace(data, y=design.t)
    everyone = design.weighs
    seed = child_seed(seed, _STREAMS[name])
    regression = Regression(name, library, data, everyone, folds, seed)
    columns, values = without_sparse_levels(design, data)
    if not plan.refined or not len(columns):
        return regression
    return replace(regression, evaluate=partial(_with_and_without_level, columns, values))


def _value_and_slope(step: float, ensemble: Ensemble, X: Array, rows: Array) -> Array:
    here, shift = X[rows], step * np.eye(X.shape[1])[0]
    slope = (ensemble.predict(here + shift) - ensemble.predict(here - shift)) / (2 * step)
    return np.column_stack([ensemble.predict(here), slope])


def _with_and_without_level(
    columns: Array, values: Array, ensemble: Ensemble, X: Array, rows: Array
) -> Array:
    """The prediction, and the prediction for an unseen level of each sparse factor.

    A small level's fitted effect differs from fold to fold, and always against the fold's own
    rows. Fixed effects cannot remove that, so a partially linear model uses the second column.
    """
    levelless = X[rows]
    levelless[:, columns] = values
    return np.column_stack([ensemble.predict(X[rows]), ensemble.predict(levelless)])
