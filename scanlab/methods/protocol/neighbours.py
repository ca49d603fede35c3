"""Which regions adjoin, for the methods that rest on nothing else."""

import logging
from functools import lru_cache

import numpy as np

from scanlab.arrays import Array
from scanlab.errors import InputError, listing
from scanlab.kernels.lists import end_to_end
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import NeighbourKeys

log = logging.getLogger(__name__)


def adjoining(map: Map, options: NeighbourKeys) -> dict[str, Array]:
    """As `prepare` returns it."""
    has_own = map.adjacency is not None or map.polygons is not None
    if options.neighbours == "map" and not has_own:
        raise InputError(
            "needs to know which regions adjoin, and the map has no adjacency. Give it polygons or "
            "a map.adjacency file; or give the method neighbours = 'voronoi', to join the regions "
            "whose Voronoi cells share a side."
        )
    if options.neighbours == "voronoi" and has_own:
        raise InputError(
            "neighbours = 'voronoi' applies only to a map with no adjacency of its own."
        )
    return end_to_end("adjoining", _lists(map))


@lru_cache(maxsize=1)  # so that the note is given once for all methods
def _lists(map: Map) -> list[Array]:
    lists = [np.array(sorted(others), np.int32) for others in map.neighbours]
    islands = [id for id, others in zip(map.ids, lists, strict=True) if not others.size]
    if len(islands) == len(map):
        raise InputError("no two regions adjoin. Give the map a map.adjacency file.")
    if islands:
        log.warning("Regions with no neighbours: %s.", listing(islands))
    return lists
