"""What follows from the shapes of regions: adjacency, areas and the edge of the map.

A map without polygons gets Voronoi cells in their place.
"""

import logging
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
import shapely

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError, counted, listing
from scanlab.maps.distances import EARTH_RADIUS_KM
from scanlab.maps.regions import Regions

log = logging.getLogger(__name__)

AnyRegions = TypeVar("AnyRegions", bound=Regions)

_HAIRLINE_METRES = 5  # No river or road that parts two regions is as narrow as this.
# The widths of gaps, as shares of the side of a typical region.
_HAIRLINE, _NARROW, _WIDE = 1e-4, 1e-3, 0.05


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


def _some(items: Ints) -> Ints:
    """Return up to 500 of the items, evenly spaced, which is enough to judge a large map by."""
    return items[:: len(items) // 500 + 1]


def _typical_side(shapes: Array) -> float:
    return float(np.sqrt(np.median(shapely.area(shapes))))


def _hairline(map: Regions, side: float) -> float:
    """Return the width up to which a gap between polygons cannot be meant."""
    if map.polygons_geographic:
        metres = 1000.0
    elif map.crs:
        from pyproj import CRS

        metres = CRS(map.crs).axis_info[0].unit_conversion_factor
    else:
        return _HAIRLINE * side
    return min(_HAIRLINE_METRES / metres, side / 100)


def _share_a_border(shapes: Array, pairs: Ints, gap: float) -> bool:
    """Tell whether any pair runs side by side within `gap`, and is not just near at one point."""
    return any(
        shapes[one].boundary.intersection(shapes[other].buffer(gap, quad_segs=2)).length > 10 * gap
        for one, other in _some(pairs)
    )


def _further_pairs(shapes: Array, known: Ints, gap: float) -> Ints:
    """Return the pairs of shapes that are no more than `gap` apart, besides those known."""
    boxes = shapely.box(*(shapely.bounds(shapes) + gap * np.array([-1, -1, 1, 1])).T)
    pairs = shapely.STRtree(shapes).query(boxes).T
    is_known = np.isin(pairs @ [len(shapes), 1], known @ [len(shapes), 1])
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & ~is_known]
    # Prepared shapes are compared far more quickly. Copies leave the cached ones as they were.
    prepared = shapely.transform(shapes, lambda points: points)
    shapely.prepare(prepared)
    return np.asarray(pairs[shapely.dwithin(prepared[pairs[:, 0]], shapes[pairs[:, 1]], gap)])


def _gaps_around(shapes: Array, pairs: Ints, reach: float) -> tuple[Ints, Floats, bool]:
    """Find the shapes that are in no pair, but have another within reach.

    Return each with its nearest, the gaps between them, and whether they are most of the map.
    """
    islands = np.setdiff1d(np.arange(len(shapes)), pairs)
    tried = _some(islands)
    if not (tried.size and reach > 0):
        return pairs[:0], np.empty(0), False
    found, gaps = shapely.STRtree(shapes).query_nearest(
        shapes[tried], reach, return_distance=True, exclusive=True, all_matches=False
    )
    are_most = islands.size * gaps.size / tried.size > len(shapes) / 2
    return np.c_[tried[found[0]], found[1]], gaps, are_most


def _typical_overlap(shapes: Array, pairs: Ints) -> float:
    """Return the median width by which some of these pairs overlap, which is 0 on a clean map."""
    some = _some(pairs)
    common = shapely.intersection(shapes[some[:, 0]], shapes[some[:, 1]])
    area, length = shapely.area(common), shapely.length(common)
    return float(np.median(2 * area / np.where(area > 0, length, 1))) if len(some) else 0.0


@lru_cache(maxsize=4)
def _bridged(map: Regions) -> tuple[Ints, float, int]:
    """Return the pairs of polygons that adjoin, the widest gap allowed, and how many cross one.

    Polygons that were drawn or simplified one by one seldom touch exactly. Gaps are closed if they
    are hairlines along a border. Somewhat wider ones are closed too, if they part most regions
    from all others, or if other borders overlap by as much.
    """
    shapes = outlines(map)
    sliver, side = _sliver(shapes), _typical_side(shapes)
    pairs, gap = touching(shapes, sliver), _hairline(map, side)
    _, gaps, are_most = _gaps_around(shapes, pairs, _NARROW * side)
    if are_most:
        # Regions that meet at a corner are further apart than those that share a side.
        gap = max(gap, 3 * float(np.median(gaps)))
    gap = max(gap, min(10 * _typical_overlap(shapes, pairs), 3 * _NARROW * side))
    if gap <= sliver:
        return pairs, sliver, 0
    added = _further_pairs(shapes, pairs, gap)
    if len(added) > len(pairs) / 20 or _share_a_border(shapes, added, gap):
        return np.unique(np.r_[pairs, added], axis=0), gap, len(added)
    return pairs, sliver, 0


def _adjoining_polygons(map: Regions) -> Ints:
    """Return the pairs of polygons that adjoin, or ask if islands may be errors of drawing."""
    shapes, (pairs, gap, bridged) = outlines(map), _bridged(map)
    side, unit = _typical_side(shapes), " km" if map.polygons_geographic else ""
    near, gaps, are_most = _gaps_around(shapes, pairs, _WIDE * side)
    is_common = are_most and _share_a_border(shapes, near, 1.5 * gaps.max())
    if not is_common:
        near, gaps = near[gaps <= _NARROW * side], gaps[gaps <= _NARROW * side]
    if is_common or _share_a_border(shapes, near, _NARROW * side):
        raise InputError(
            f"map: gaps of up to {_rounded(gaps.max())}{unit} part region "
            f"{listing(map.ids_at(near[:, 0]))} from all others. If they are errors of drawing, "
            f"close them with `snap = {_rounded(3 * gaps.max())}`; and if they are water, give "
            "`snap = 0`."
        )
    if _share_a_border(shapes, _further_pairs(shapes, pairs, _NARROW * side), _NARROW * side):
        log.warning(
            "Some regions less than %s%s apart are not taken as neighbours. If no water parts "
            "them, give that distance as map.snap.",
            _rounded(_NARROW * side),
            unit,
        )
    if bridged:
        log.warning(
            "Polygons up to %s%s apart are taken to touch, which adds %s of neighbours. map.snap "
            "sets that distance.",
            _rounded(gap),
            unit,
            counted(bridged, "pair"),
        )
    return pairs


def _rounded(distance: float) -> str:
    return np.format_float_positional(distance, 2, fractional=False, trim="-")


def snapped(map: AnyRegions, snap: float | None) -> AnyRegions:
    """Return the map with polygons no more than `snap` apart as neighbours, if that is given."""
    if snap is None:
        return map
    if map.polygons is None:
        raise InputError("snap applies only to a map of polygons.")
    shapes = outlines(map)
    return replace(map, adjacency=touching(shapes, max(snap, _sliver(shapes))))


@lru_cache(maxsize=4)
def adjacency(map: Regions) -> Ints:
    """Pairs of neighbours: as given, or polygons that touch, or cells that share a side."""
    if map.adjacency is not None:
        return map.adjacency
    if map.polygons is None and np.ptp(map.x) == np.ptp(map.y) == 0:
        raise InputError("the map has no adjacency or polygons, and all regions are at one point.")
    if map.polygons is not None:
        return _adjoining_polygons(map)
    log.warning("The map has no polygons: regions whose Voronoi cells share a side are adjacent.")
    shapes = outlines(map)
    gap = _sliver(shapes) / 1000
    pairs = touching(shapes, gap)
    shared = shapely.intersection(shapely.buffer(shapes, gap)[pairs[:, 0]], shapes[pairs[:, 1]])
    return np.asarray(pairs[shapely.length(shared) > 100 * gap])


def on_edge(map: Regions) -> Bools:
    """Which regions touch the outer border of the map."""
    shapes = outlines(map)
    gap = 100 * _sliver(shapes)
    if map.polygons is not None and map.adjacency is None:
        gap = max(gap, _bridged(map)[1])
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
