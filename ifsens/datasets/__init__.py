"""Two real studies with their published independences, and simulation designs with known truth."""

from ifsens.datasets.designs import SimulationDesign, simulation_design
from ifsens.datasets.heart_failure import (
    HEART_FAILURE_FORMULA,
    fetch_heart_failure,
    heart_failure_independences,
)
from ifsens.datasets.lalonde import LALONDE_FORMULA, lalonde_independences, load_lalonde

__all__ = [
    "HEART_FAILURE_FORMULA",
    "LALONDE_FORMULA",
    "SimulationDesign",
    "fetch_heart_failure",
    "heart_failure_independences",
    "lalonde_independences",
    "load_lalonde",
    "simulation_design",
]
