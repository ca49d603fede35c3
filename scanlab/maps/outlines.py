"""What follows from the shapes of regions: adjacency, areas and the edge of the map.

A map without polygons gets Voronoi cells in their place.
"""

import logging
from functools import lru_cache

import numpy as np
import shapely

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError
from scanlab.maps.distances import EARTH_RADIUS_KM
from scanlab.maps.regions import Regions

log = logging.getLogger(__name__)


@lru_cache(maxsize=4)
def outlines(map: Regions) -> Array:
    """A valid polygon for each region, on a plane on which areas are true."""
    if map.polygons is None:
        return _voronoi_cells(flat_centroids(map))
    polygons = map.polygons
    if map.polygons_geographic:
        corners = shapely.get_coordinates(polygons)
        polygons = shapely.transform(polygons, lambda points: _equal_area(points, corners))
    return np.asarray(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def flat_centroids(map: Regions) -> Floats:
    """[region, 2] on a plane: in kilometres east and north, if the map is geographic."""
    points = np.c_[map.x, map.y]
    return _equal_area(points, points) if map.geographic else points


def _equal_area(points: Floats, around: Floats) -> Floats:
    """Lambert's azimuthal projection in kilometres, centred among the points `around`."""
    middle_east = np.angle(np.exp(1j * np.radians(around[:, 0])).mean())
    middle_north = np.radians(around[:, 1]).mean()
    east, north = np.radians(points[:, 0]) - middle_east, np.radians(points[:, 1])
    sin, cos = np.sin(middle_north), np.cos(middle_north)
    towards = np.cos(north) * np.cos(east)
    stretch = EARTH_RADIUS_KM * np.sqrt(2 / (1 + sin * np.sin(north) + cos * towards))
    flat = np.c_[np.cos(north) * np.sin(east), cos * np.sin(north) - sin * towards]
    return np.asarray(stretch[:, None] * flat)


def _voronoi_cells(points: Floats) -> Array:
    """Cells cut off a little beyond the points' concave hull. Coincident points share one."""
    distinct, cell_of = np.unique(points, axis=0, return_inverse=True)
    sites = shapely.multipoints(distinct)
    if len(distinct) == 1:
        return np.full(len(points), shapely.buffer(sites, 1.0))
    hull = shapely.concave_hull(sites, ratio=0.3)
    spacing = max(np.sqrt(hull.area / len(distinct)), hull.length / (2 * len(distinct)))
    border = shapely.buffer(hull, spacing)
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=border, ordered=True))
    return np.asarray(shapely.intersection(shapely.make_valid(cells), border))[cell_of.ravel()]


def _sliver(shapes: Array) -> float:
    """The width of a gap between polygons that is taken to be an error of digitising."""
    west, south, east, north = shapely.total_bounds(shapes)
    return 1e-6 * float(max(east - west, north - south))


def touching(shapes: Array, gap: float) -> Ints:
    """The pairs of shapes that are no more than `gap` apart."""
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap).T
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


@lru_cache(maxsize=4)
def adjacency(map: Regions) -> Ints:
    """Pairs of neighbours: as given, or polygons that touch, or cells that share a side."""
    if map.adjacency is not None:
        return map.adjacency
    if map.polygons is None and np.ptp(map.x) == np.ptp(map.y) == 0:
        raise InputError("the map has no adjacency or polygons, and all regions are at one point.")
    shapes = outlines(map)
    gap = _sliver(shapes)
    if map.polygons is not None:
        return touching(shapes, gap)
    log.warning("The map has no polygons: regions whose Voronoi cells share a side are adjacent.")
    gap /= 1000
    pairs = touching(shapes, gap)
    shared = shapely.intersection(shapely.buffer(shapes, gap)[pairs[:, 0]], shapes[pairs[:, 1]])
    return np.asarray(pairs[shapely.length(shared) > 100 * gap])


def on_edge(map: Regions) -> Bools:
    """Which regions touch the outer border of the map."""
    shapes = outlines(map)
    gap = 100 * _sliver(shapes)
    land = shapely.get_parts(shapely.union_all(shapely.buffer(shapes, gap, quad_segs=2)))
    border = shapely.multilinestrings(shapely.get_exterior_ring(land))
    shapely.prepare(border)
    return np.asarray(shapely.dwithin(border, shapes, 2 * gap))


@lru_cache(maxsize=4)
def areas(map: Regions) -> Floats:
    """As given, or those of the polygons, or those of the Voronoi cells."""
    if map.area is not None:
        return map.area
    if problem := map.reading.unfit.get("area"):
        raise InputError(
            f"areas are needed, but {problem} Mend it, or give the map `area = false`."
        )
    found = np.asarray(shapely.area(outlines(map)))
    if map.polygons is not None:
        return found
    log.info("The map has no areas or polygons: the areas of its Voronoi cells are used.")
    _, site, sharing = np.unique(
        np.c_[map.x, map.y], axis=0, return_inverse=True, return_counts=True
    )
    return np.asarray(found / sharing[site.ravel()])
