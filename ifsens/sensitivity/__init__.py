"""Sensitivity models, one to a file: predictions in, per-row scores out."""

from ifsens.sensitivity.marginal import MarginalSensitivity
from ifsens.sensitivity.omitted import OmittedVariable
from ifsens.sensitivity.tilt import ExponentialTilt

__all__ = ["ExponentialTilt", "MarginalSensitivity", "OmittedVariable"]
