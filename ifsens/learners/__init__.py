"""The regressors, and their ensembles: arrays in, predictions out."""

from ifsens.learners.forest import Forest
from ifsens.learners.gam.model import GAM
from ifsens.learners.glm import GLM
from ifsens.learners.superlearner import SuperLearner

__all__ = ["GAM", "GLM", "Forest", "SuperLearner"]
