"""The choices in which the calibrated default and the paper differ, as bundles of settings."""

from dataclasses import dataclass, field, replace
from typing import Any

from ifsens.common.arguments import one_of
from ifsens.learners import GAM, GLM, Forest, SuperLearner
from ifsens.nuisances.plan import Refinements
from ifsens.projection import SieveProjection, SuperLearnerProjection
from ifsens.projection.base import Projection
from ifsens.projection.standalone import read_projection
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import SensitivityModel


@dataclass(frozen=True, eq=False)
class Conventions:
    name: str | None = None  # of the preset
    method: str = ""  # a sentence for the report
    learners: Any = None
    clip: float | None = None
    refinements: Refinements = Refinements(True, True, True, True, True)
    small_sample_factor: bool = True  # in the variance of clusters, with t intervals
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
_OF_THE_PAPER = Conventions(
    name="paper",
    method="Estimates and variances follow the conventions of Chang et al.",
    clip=0.01,
    refinements=Refinements(),
    small_sample_factor=False,
    hausman_subtracts_variances=True,
)
_PAPER_TILT = replace(
    _OF_THE_PAPER,
    learners=_like_r(100),
    projection=_ALGORITHM_1,
    median_over_folds=True,
    project_each_score=True,
)
_PAPER_BOUNDS = replace(
    _OF_THE_PAPER,
    learners=SuperLearner([Forest(100, like="ranger")]),
    projection=replace(_ALGORITHM_1, max_sweeps=1),
    model_defaults={"floor_nu2": False},
)


def is_in_paper(model: type[SensitivityModel]) -> bool:
    return issubclass(model, ExponentialTilt | OmittedVariable)


def conventions_for(preset: str | None, model: SensitivityModel, projection: Any) -> Conventions:
    """The preset's conventions for this model, with the user's projection in place of its own."""
    chosen = Conventions()
    if preset is not None:
        one_of("preset", preset, ["paper"])
        chosen = _PAPER_BOUNDS if isinstance(model, OmittedVariable) else _PAPER_TILT
    if projection is None or (isinstance(projection, str) and projection == chosen.projection.name):
        return chosen
    return replace(chosen, projection=read_projection(projection))
