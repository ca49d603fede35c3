"""Puts true clusters on the map."""

import logging
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

from scanlab.arrays import Ints
from scanlab.errors import InputError, listing
from scanlab.generators.keys import ClusterKeys
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map

log = logging.getLogger(__name__)

MOST_TRUE_REGIONS = 20_000_000  # over all of a study's clusters


class Placer:
    def __init__(self, map: Map) -> None:
        self._map, self._placed = map, 0
        self._ties: dict[str, None] = {}

    def clusters(self, keys: ClusterKeys, step: Mapping[str, Any]) -> list[tuple[str, ...]]:
        """The sorted ids of each."""
        places = [dict(each) for each in keys.clusters or ()]
        if keys.place:
            places = [{**step, "regions": keys.regions}]
        regions = [self.kept(self.regions(place)) for place in places]
        for (i, one), (j, other) in combinations(enumerate(regions, 1), 2):
            if shared := sorted(set(one) & set(other)):
                raise InputError(f"clusters {i} and {j} overlap in region {listing(shared)}.")
        return regions

    def regions(self, place: Mapping[str, Any]) -> Ints:
        """By its `regions`, or by its `centre` and its `size` or `radius`."""
        map, size = self._map, place.get("size")
        if place.get("regions"):
            return map.positions(place["regions"])
        centre = map.position(place["centre"])
        if size is None:
            return self._distances.within(centre, place["radius"])
        if size > len(map):
            raise InputError(f"size is {size}, but the map has {len(map)} regions.")
        nearest = self._distances.nearest(centre, size)[0]
        if left_out := map.ids_at(nearest[size:]):
            tie = f"The {size} regions nearest to {place['centre']!r} leave out {listing(left_out)}"
            self._ties[tie] = None
        return nearest[:size]

    def kept(self, regions: Ints) -> tuple[str, ...]:
        """As a scenario holds them."""
        self._placed += regions.size
        if self._placed > MOST_TRUE_REGIONS:
            raise InputError(
                f"the true clusters pass the limit of {MOST_TRUE_REGIONS:,} regions in all. "
                "Take fewer centres, or a smaller size or radius."
            )
        return tuple(sorted(self._map.ids_at(regions)))

    def note_ties(self) -> None:
        if self._ties:
            others = f" So it is for {len(self._ties) - 1:,} more clusters." * (len(self._ties) > 1)
            log.warning("%s: as near, but later in the map.%s", next(iter(self._ties)), others)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._map)
