"""Reading ``projection=``."""

from __future__ import annotations

from ifsens.common.arguments import one_of
from ifsens.projection.alternating import SuperLearnerProjection
from ifsens.projection.base import Projection
from ifsens.projection.sieve import SieveProjection


def read_projection(projection: str | Projection) -> Projection:
    """The settings themselves, or the default settings of the projection with this name."""
    if isinstance(projection, Projection):
        return projection
    kinds = {kind.name: kind for kind in (SieveProjection, SuperLearnerProjection)}
    name = one_of("projection", projection, kinds)
    return kinds[name]()
