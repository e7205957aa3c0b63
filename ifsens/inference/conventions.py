"""The choices in which the calibrated default and the paper differ, as bundles of settings."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ifsens.common.arguments import one_of
from ifsens.errors import InputError
from ifsens.learners import GAM, GLM, Forest, SuperLearner
from ifsens.projection import SieveProjection, SuperLearnerProjection
from ifsens.projection.base import Projection
from ifsens.projection.choice import read_projection
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import SensitivityModel


@dataclass(frozen=True, eq=False)
class Conventions:
    learners: Any = None
    clip: float | None = None
    refined: bool = True  # see `LearnerPlan`
    projection: Projection = SieveProjection()
    median_over_folds: bool = False
    project_each_score: bool = False  # arm by arm, rather than the reported contrast
    hausman_subtracts_variances: bool = False
    model_defaults: dict[str, Any] = field(default_factory=dict)


def _like_r(n_trees: int) -> SuperLearner:
    return SuperLearner([GLM(), GAM(df=2), Forest(n_trees, like="randomForest")], folds=5)


_ALGORITHM_1 = SuperLearnerProjection(
    _like_r(50), 4e-4, max_sweeps=50, marginalization="linear", block_size=500, as_published=True
)
_PAPER: dict[type[SensitivityModel], Conventions] = {
    ExponentialTilt: Conventions(
        learners=_like_r(100),
        clip=0.01,
        refined=False,
        projection=_ALGORITHM_1,
        median_over_folds=True,
        project_each_score=True,
        hausman_subtracts_variances=True,
    ),
    OmittedVariable: Conventions(
        learners=SuperLearner([Forest(100, like="ranger")]),
        clip=0.01,
        refined=False,
        projection=replace(_ALGORITHM_1, max_sweeps=1),
        hausman_subtracts_variances=True,
        model_defaults={"floor_nu2": False},
    ),
}


def conventions_for(preset: str | None, model: SensitivityModel, projection: Any) -> Conventions:
    """The preset's conventions for this model, with the user's projection in place of its own."""
    chosen = Conventions()
    if preset is not None:
        one_of("preset", preset, ["paper"])
        matches = [found for kind, found in _PAPER.items() if isinstance(model, kind)]
        if not matches:
            raise InputError(
                f"The paper does not use the {model.title}. Fit it without the preset."
            )
        chosen = matches[0]
    if projection is None or (isinstance(projection, str) and projection == chosen.projection.name):
        return chosen
    return replace(chosen, projection=read_projection(projection))
