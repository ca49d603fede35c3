"""Flexibly shaped zones (Tango & Takahashi 2005).

A zone is connected, holds its centre, and lies within the centre's `max_regions` nearest.
"""

import logging
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, listing
from scanlab.kernels.connected import MOST_REGIONS, list_connected_sets
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds, Reach
from scanlab.windows.zones import MOST_STEPS, Zones, join, too_many

log = logging.getLogger(__name__)


def flexible_zones(map: Map, bounds: Bounds) -> Zones:
    neighbours = neighbour_sets(map)
    most_people = bounds.most_people(bounds.people(map))
    path, people_on_path = np.empty((MOST_REGIONS + 1, 3), np.int64), np.empty(MOST_REGIONS + 1)
    trees, room = [], MOST_STEPS
    for centre, nearby in enumerate(neighbourhoods(map, bounds)):
        if nearby.size > MOST_REGIONS:
            raise InputError(
                f"region {map.ids[centre]!r} has {nearby.size} regions within reach, and a "
                f"flexible window allows {MOST_REGIONS}. Lower {bounds.names()}."
            )
        region, parent = np.empty((2, min(2 ** (nearby.size - 1), room + 1)), np.int32)
        masks, people = _neighbour_masks(nearby, neighbours), bounds.people(map)[nearby]
        steps = list_connected_sets(
            masks, people, most_people, path, people_on_path, region, parent
        )
        room -= steps
        if room < 0:
            raise too_many(f"over {MOST_STEPS:,}", bounds.names())
        added = nearby.astype(np.int32)[region[:steps]]
        trees.append((added, parent[:steps].copy(), np.ones(steps, bool)))
    return join(len(map), trees).distinct()


def neighbourhoods(map: Map, bounds: Bounds) -> Iterator[Ints]:
    """For each centre, the regions that its zones are picked from, nearest first."""
    if bounds.max_regions is None and bounds.max_radius is None:
        raise InputError("a flexible window needs max_regions (15 is usual) or max_radius.")
    # The share bounds each zone, not the neighbourhood that it is picked from.
    reach = Reach(map, replace(bounds, max_share=None))
    for centre in range(len(map)):
        nearby = reach.around(centre)[0]
        # It is empty if more regions than max_regions share the centre's point.
        yield nearby if nearby.size else np.array([centre])


def neighbour_sets(map: Map) -> Sequence[Set[int]]:
    neighbours = map.neighbours
    if islands := [id for id, others in zip(map.ids, neighbours, strict=True) if not others]:
        log.warning("Regions with no neighbours form flexible zones alone: %s.", listing(islands))
    return neighbours


def _neighbour_masks(nearby: Ints, neighbours: Sequence[Set[int]]) -> Ints:
    bit = {region: 1 << place for place, region in enumerate(nearby.tolist())}
    return np.array([sum(bit.get(other, 0) for other in neighbours[region]) for region in bit])
