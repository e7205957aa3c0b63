"""Reading ``projection=``."""

from __future__ import annotations

from typing import Any

from ifsens._arguments import one_of
from ifsens.projection.alternating import SuperLearnerProjection
from ifsens.projection.base import Projection
from ifsens.projection.sieve import SieveProjection


def read_projection(projection: Any) -> Projection:
    if isinstance(projection, Projection):
        return projection
    kinds = {kind.name: kind for kind in (SieveProjection, SuperLearnerProjection)}
    return kinds[one_of("projection", projection, kinds)]()
