"""Projection on independence constraints: scores in, corrections out. It knows no estimand."""

from ifsens.projection.alternating import SuperLearnerProjection
from ifsens.projection.sieve import SieveProjection
from ifsens.projection.standalone import Projected, project

__all__ = ["Projected", "SieveProjection", "SuperLearnerProjection", "project"]
