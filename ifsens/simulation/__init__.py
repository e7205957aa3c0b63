"""Simulation studies: fit many data sets of a design, and measure the estimators against truth."""

from ifsens.simulation.run import simulate
from ifsens.simulation.study import Study

__all__ = ["Study", "simulate"]
