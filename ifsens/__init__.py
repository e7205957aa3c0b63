"""Sensitivity analysis for unmeasured confounding, sharpened by covariate independences."""

from ifsens import _storage, datasets
from ifsens.api import fit
from ifsens.errors import (
    ConstraintError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimateWarning,
    FormulaError,
    GraphError,
    GraphWarning,
    IfsensError,
    IfsensWarning,
    IndependenceWarning,
    InputError,
    InputTypeError,
    LearnerWarning,
    OverlapWarning,
)
from ifsens.independence import Discovery, Graph, Independence, discover
from ifsens.learners import SuperLearner
from ifsens.projection import Projected, SieveProjection, SuperLearnerProjection, project
from ifsens.results import Results
from ifsens.sensitivity import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.simulation import Study, simulate
from ifsens.version import VERSION

_storage.install()

__version__ = VERSION
__all__ = [
    "ConstraintError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Discovery",
    "EstimateWarning",
    "ExponentialTilt",
    "FormulaError",
    "Graph",
    "GraphError",
    "GraphWarning",
    "IfsensError",
    "IfsensWarning",
    "Independence",
    "IndependenceWarning",
    "InputError",
    "InputTypeError",
    "LearnerWarning",
    "MarginalSensitivity",
    "OmittedVariable",
    "OverlapWarning",
    "Projected",
    "Results",
    "SieveProjection",
    "Study",
    "SuperLearner",
    "SuperLearnerProjection",
    "datasets",
    "discover",
    "fit",
    "project",
    "simulate",
]
