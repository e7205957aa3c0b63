"""Sensitivity analysis for unmeasured confounding, sharpened by covariate independences."""

from ifsens.errors import IfsensError, IfsensWarning

__version__ = "0.1.0"
__all__ = ["IfsensError", "IfsensWarning"]
