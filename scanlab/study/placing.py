"""Puts an alternative's true clusters on the map, at each step of its sweeps."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

from scanlab.errors import InputError, about, listing
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map
from scanlab.study.naming import short_names
from scanlab.study.tables import Alternative

log = logging.getLogger(__name__)

MOST_TRUE_REGIONS = 20_000_000  # over all of a study's clusters


class Place(NamedTuple):
    settings: dict[str, Any]
    swept: tuple[str, ...]
    regions: list[tuple[str, ...]]  # of each cluster, sorted
    datasets: Path | None


def values_of(alternative: Alternative, map: Map) -> dict[str, Sequence[Any]]:
    """Of each key given that says where the cluster is or where its data are."""
    centres = map.ids if alternative.centres == "all" else alternative.centres
    given = {
        "centre": centres or alternative.centre,
        "size": alternative.size,
        "radius": alternative.radius,
        "datasets": alternative.datasets,
    }
    return {
        key: value if isinstance(value, tuple) else (value,)
        for key, value in given.items()
        if value is not None
    }


class Placer:
    def __init__(self, map: Map) -> None:
        self._map, self._placed = map, 0
        self._ties: list[str] = []

    def places(self, alternative: Alternative) -> Iterator[Place]:
        if isinstance(alternative.centres, tuple):
            with about("centres"):
                self._map.positions(alternative.centres)
        values = values_of(alternative, self._map)
        swept = tuple(
            key
            for key in values
            if isinstance(getattr(alternative, key), tuple)
            or (key == "centre" and alternative.centres)
        )
        files = values.get("datasets", ())
        names = dict(zip(files, short_names(files), strict=True)) if files else {}
        for step in product(*values.values()):
            settings = dict(zip(values, step, strict=True))
            file = settings.pop("datasets", None)
            clusters = [dict(each) for each in alternative.clusters or ()]
            if settings or alternative.regions:
                clusters = [settings | {"regions": alternative.regions}]
            regions = [tuple(sorted(self._regions(cluster))) for cluster in clusters]
            self._check(regions)
            yield Place(
                settings | ({"datasets": names[file]} if file else {}), swept, regions, file
            )

    def note_ties(self) -> None:
        if self._ties:
            others = f" So it is for {len(self._ties) - 1:,} more clusters." * (len(self._ties) > 1)
            log.warning("%s: as near, but later in the map.%s", self._ties[0], others)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._map)

    def _regions(self, cluster: dict[str, Any]) -> list[str]:
        map, size = self._map, cluster.get("size")
        if cluster["regions"]:
            return map.ids_at(map.positions(cluster["regions"]))
        centre = map.position(cluster["centre"])
        if size is None:
            return map.ids_at(self._distances.within(centre, cluster["radius"]))
        if size > len(map):
            raise InputError(f"size is {size}, but the map has {len(map)} regions.")
        nearest = map.ids_at(self._distances.nearest(centre, size)[0])
        if left_out := nearest[size:]:
            self._ties.append(
                f"The {size} regions nearest to {cluster['centre']!r} leave out {listing(left_out)}"
            )
        return nearest[:size]

    def _check(self, regions: list[tuple[str, ...]]) -> None:
        for (i, one), (j, other) in combinations(enumerate(regions, 1), 2):
            if shared := sorted(set(one) & set(other)):
                raise InputError(f"clusters {i} and {j} overlap in region {listing(shared)}.")
        self._placed += sum(map(len, regions))
        if self._placed > MOST_TRUE_REGIONS:
            raise InputError(
                f"the true clusters pass the limit of {MOST_TRUE_REGIONS:,} regions in all. "
                "Take fewer centres, or a smaller size or radius."
            )
