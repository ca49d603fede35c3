"""How large a zone may be, and the regions around a centre that this leaves within reach."""

import math
from dataclasses import dataclass

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.maps.distances import Distances
from scanlab.maps.map import Map


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """All bounds are inclusive."""

    max_share: float | None = None
    max_radius: float | None = None
    max_regions: int | None = None
    share_of: str = "population"
    as_satscan: bool = False  # equidistant places enter one at a time, and ellipses start from east
    exact: bool = False  # distances that differ only by rounding are unequal
    repeats: bool = False  # a zone is listed under each centre that gives it

    def people(self, map: Map) -> Floats:
        """[region] what `max_share` is a share of."""
        return map.baseline if self.share_of == "expected" else map.people

    def most_people(self, people: Floats) -> float:
        if self.max_share is None:
            return math.inf
        return self.max_share * math.fsum(people) * (1 + 1e-12)

    @property
    def given(self) -> dict[str, float]:
        return {k: v for k, v in vars(self).items() if k.startswith("max_") and v is not None}

    def names(self) -> str:
        return " or ".join(self.given)


def places_of(map: Map) -> Ints:
    """[region] its turn among equidistant places: SaTScan takes the lesser x, then the lesser y."""
    return np.unique(np.c_[map.x, map.y], axis=0, return_inverse=True)[1].ravel()


class Reach:
    """Finds the largest circle around a centre that is within the bounds."""

    def __init__(self, map: Map, bounds: Bounds) -> None:
        self._people = bounds.people(map)
        self._distances = Distances(map, exact=bounds.exact)
        self._most_people = bounds.most_people(self._people)
        self._most_regions = bounds.max_regions or len(map)
        radius = math.inf if bounds.max_radius is None else bounds.max_radius
        self._longest = self._distances.with_slack(radius)
        self._likely_count = 32
        self._place = places_of(map) if bounds.as_satscan else None

    def around(self, centre: int) -> tuple[Ints, Floats]:
        """Its regions, nearest first, and their distances followed by that of the next region."""
        count = self._likely_count
        while True:
            regions, distances = self._nearest(centre, count)
            allowed = (distances <= self._longest) & (
                np.cumsum(self._people[regions]) <= self._most_people
            )
            allowed[self._most_regions :] = False
            if not allowed.all() or regions.size == self._people.size:
                break
            count *= 2
        # Equidistant regions enter together or not at all.
        beyond = distances[~allowed].min(initial=math.inf)
        inside = distances < beyond
        self._likely_count = int(1.25 * inside.sum()) + 8
        return regions[inside], np.append(distances[inside], beyond)

    def _nearest(self, centre: int, count: int) -> tuple[Ints, Floats]:
        """Places that enter one at a time are put as little further apart as floats allow."""
        regions, distances = self._distances.nearest(centre, count)
        if self._place is None:
            return regions, distances
        regions = regions[np.lexsort((self._place[regions], distances))]
        turn = np.r_[0, np.cumsum(np.diff(self._place[regions]) != 0)]
        in_tie = turn - turn[np.searchsorted(distances, distances)]
        return regions, distances + in_tie * np.spacing(distances) * 2
