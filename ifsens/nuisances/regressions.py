"""The regressions behind the nuisances: what each one learns, from which rows, by which seed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from ifsens._arguments import child_seed, whole_number
from ifsens._typing import Array
from ifsens.design import Design
from ifsens.learners.ensembles.ensemble import Ensemble, Library
from ifsens.learners.ensembles.members import is_adaptive
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.forest import Forest
from ifsens.learners.training import Training
from ifsens.nuisances.features import without_sparse_levels
from ifsens.nuisances.plan import LearnerPlan

# E[T | X], E[Y | X, T = 0], E[Y | X, T = 1], E[Y | X] and E[Y | X, T]
REGRESSIONS = ("propensity", "outcome0", "outcome1", "outcome", "response")
ARM_OUTCOMES = ("outcome0", "outcome1")
_POOLED_STREAM = 8  # of random numbers; each regression's own is its position above
_STEP = 0.15  # of the central difference, in residual standard deviations of the treatment


def arm_regressions(
    design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int
) -> list[Regression]:
    """The outcome's regression in arms 0 and 1.

    Seeds and the indicator are keyed to the first row's arm, so that swapping the labels swaps
    the fits and changes nothing else.
    """
    arms = [design.t == arm for arm in (0, 1)]
    library = _with_half_the_trees(plan.outcome) if plan.refined else plan.outcome
    regressions = [
        Regression(name, library, data, arm, folds, child_seed(seed, 1 + int(arm[0])))
        for name, arm in zip(ARM_OUTCOMES, arms, strict=True)
    ]
    if not plan.refined:
        return regressions
    indicator = 1.0 * (design.t == design.t[0])[:, None]
    pooled = regressions[0].over_arms(indicator, child_seed(seed, _POOLED_STREAM))
    return [replace(regression, pooled=pooled) for regression in regressions]


def _with_half_the_trees(library: Library) -> Library:
    """A forest grows half its trees on the one arm, and the other half on all arms."""
    members = dict(library.members)
    for name, member in members.items():
        if is_adaptive(member) and isinstance(member, Forest):
            half = ceil(whole_number("n_trees", member.n_trees, 1) / 2)
            members[name] = Forest(half, random_state=member.random_state)
    return replace(library, members=members)


def regressions_for(
    names: Sequence[str], design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int
) -> list[Regression]:
    """Any of REGRESSIONS but the response."""
    of_arms = {}
    if not set(ARM_OUTCOMES).isdisjoint(names):
        of_arms = {r.label: r for r in arm_regressions(design, data, plan, folds, seed)}
    return [
        of_arms.get(name) or _on_all_rows(name, design, data, plan, folds, seed) for name in names
    ]


def response_regression(
    design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int, mean: Array
) -> Regression:
    """E[Y | X, T] and its slope in T, over a step that the treatment's regression ``mean`` sets."""
    step = _STEP * np.std(design.t - mean)
    data = data.after(design.t, design.treatment.name)
    everyone, seed = np.ones(design.n, dtype=bool), child_seed(seed, REGRESSIONS.index("response"))
    evaluate = partial(_value_and_slope, step)
    return Regression("response", plan.outcome, data, everyone, folds, seed, evaluate)


def _on_all_rows(
    name: str, design: Design, data: Training, plan: LearnerPlan, folds: Array, seed: int
) -> Regression:
    library = plan.outcome
    if name == "propensity":
        library, data = plan.treatment, replace(data, y=design.t)
    everyone, seed = np.ones(design.n, dtype=bool), child_seed(seed, REGRESSIONS.index(name))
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
