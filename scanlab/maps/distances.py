"""Orders regions by distance, without ever holding the distances between all pairs."""

import math

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.maps.regions import Regions

EARTH_RADIUS_KM = 6371.0088
SLACK = 1e-9  # distances that differ by this share of them are equal


class Distances:
    """Distances between a map's centroids: straight, or great-circle kilometres."""

    def __init__(self, map: Regions, *, exact: bool = False) -> None:
        """If `exact`, rounding is not allowed for, and so may break a tie."""
        from scipy.spatial import KDTree  # which workers never need

        self._geographic = map.geographic
        self._points = points_of(map)
        self._index = KDTree(self._points)
        self._slack, self._rounding = (0.0, 0.0) if exact else (SLACK, rounding_of(self._points))

    def nearest(self, centre: int, count: int) -> tuple[Ints, Floats]:
        """The nearest regions and their distances: the centre first, then ties in map order.

        Distances that differ only by rounding come back equal. The list runs past `count`
        where that would split a tie.
        """
        regions = len(self._points)
        count = min(count, regions)
        asked = count + 8
        while True:
            distances, found = self._index.query(self._points[centre], min(asked, regions))
            ring = np.r_[0, np.cumsum(distances[1:] > self.with_slack(distances[:-1]))]
            if asked >= regions or ring[-1] > ring[count - 1]:
                break
            asked *= 2
        order = np.lexsort((found, found != centre, ring))[: np.sum(ring <= ring[count - 1])]
        distances = distances[np.searchsorted(ring, ring[order])]
        return found[order], _along_sphere(distances) if self._geographic else distances

    def within(self, centre: int, radius: float) -> Ints:
        """The regions no further than `radius` from the centre."""
        regions, distances = self.nearest(centre, len(self._points))
        return regions[: np.sum(distances <= self.with_slack(radius))]

    def with_slack(self, distance: Floats | float) -> Floats:
        """The greatest distance that counts as equal to this one."""
        return np.asarray(distance * (1 + self._slack) + self._rounding)


def points_of(map: Regions) -> Floats:
    """[region, axis] on the plane, or in space for a map of the globe."""
    return _on_sphere(map.x, map.y) if map.geographic else np.c_[map.x, map.y]


def rounding_of(points: Floats) -> float:
    """How far a distance may be off, from the rounding of coordinates."""
    return 1e-14 * float(np.abs(points).max())


def chord_of(kilometres: float) -> float:
    """The straight distance between points that are so far apart along the globe."""
    half_angle = kilometres / (2 * EARTH_RADIUS_KM)
    return 2 * EARTH_RADIUS_KM * math.sin(half_angle) if half_angle < math.pi / 2 else math.inf


def distances_from(map: Regions, centre: int) -> Floats:
    if not map.geographic:
        return np.asarray(np.hypot(map.x - map.x[centre], map.y - map.y[centre]))
    points = _on_sphere(map.x, map.y)
    return _along_sphere(np.linalg.norm(points - points[centre], axis=1))


def _on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    east, north = np.radians(longitude), np.radians(latitude)
    unit = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(EARTH_RADIUS_KM * unit)


def _along_sphere(chord: Floats) -> Floats:
    diameter = 2 * EARTH_RADIUS_KM
    return np.asarray(diameter * np.arcsin(np.minimum(chord / diameter, 1)))
