"""Simulation studies: fit many data sets of a design, and measure the estimators against truth."""

from ifsens.simulation._simulate import simulate
from ifsens.simulation._study import Study

__all__ = ["Study", "simulate"]
