"""Ellipses around each centroid: Kulldorff, Huang, Pickle & Duczmal (2006).

An ellipse is a circle on a map that has been shrunk along the ellipse's long axis. So
`max_radius` bounds its short semi-axis.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanlab.arrays import Floats
from scanlab.maps.map import Map
from scanlab.maps.outlines import flat_centroids
from scanlab.windows.bounds import Bounds, Reach
from scanlab.windows.circular import circular_zones, refuse_too_many
from scanlab.windows.zones import MOST_STEPS, Zones, join, too_many


def usual_angles(shape: float) -> int:
    """
    >>> [usual_angles(shape) for shape in (1, 1.5, 2, 3, 4, 5)]
    [1, 4, 6, 9, 12, 15]
    """
    return 1 if shape == 1 else min(int(3 * shape), 360)


def elliptic_zones(
    map: Map, bounds: Bounds, *, shapes: Sequence[float], angles: Sequence[int] | None
) -> Zones:
    # The roundest come first, so a set of regions that several ellipses give keeps the roundest.
    counts = sorted(zip(shapes, angles or [usual_angles(shape) for shape in shapes], strict=True))
    ellipses = [(shape, math.pi * turn / count) for shape, count in counts for turn in range(count)]
    refuse_too_many(map, Reach(map, bounds), bounds, len(ellipses))
    points, trees, shape_by_step = flat_centroids(map), [], []
    if bounds.as_satscan:  # whose first long axis lies east to west
        points = points[:, ::-1]
    for shape, angle in ellipses:
        seen = map if shape == 1 else _shrunk(map, points, shape, angle)
        circles = circular_zones(seen, bounds)
        trees.append((circles.region, circles.parent, circles.is_zone))
        shape_by_step.append(np.full(circles.region.size, float(shape)))
        if (steps := sum(each.size for each in shape_by_step)) > MOST_STEPS:
            raise too_many(f"over {steps:,}", bounds.names())
    zones = replace(join(len(map), trees), shape=np.concatenate(shape_by_step))
    return zones if bounds.repeats else zones.distinct()


def _shrunk(map: Map, points: Floats, shape: float, angle: float) -> Map:
    """The long axis lies at `angle` anticlockwise from north."""
    east, north = points.T
    along = north * math.cos(angle) - east * math.sin(angle)
    across = east * math.cos(angle) + north * math.sin(angle)
    return replace(map, x=along / shape, y=across, geographic=False)
