"""A map as a notebook shows it: a few facts, and its regions shaded by their population."""

from html import escape

import numpy as np
import shapely

from scanlab.maps.outlines import flat_centroids, outlines
from scanlab.maps.regions import Regions

_SIDE = 360  # pixels
_MOST_OUTLINES = 3500
_MOST_DOTS = 8000


def sketch(map: Regions) -> str:
    columns = ("population", "expected", "cases")
    sums = (f"{name} {v.sum():,.10g}" for name in columns if (v := getattr(map, name)) is not None)
    shaded = "population" if map.expected is None else "expected count"
    return (
        f"<div><p><b>{escape(map.name)}</b>: {len(map):,} regions; {', '.join(sums)}.</p>"
        f"{_drawing(map)}<p><small>The darker a region, the greater its {shaded}. "
        f"{escape(map.source)}</small></p></div>"
    )


def _drawing(map: Regions) -> str:
    if len(map) <= _MOST_OUTLINES:
        shown, shapes = np.arange(len(map)), outlines(map)
    else:
        shown = np.arange(0, len(map), -(-len(map) // _MOST_DOTS))
        shapes = shapely.points(flat_centroids(map)[shown])
    west, south, east, north = shapely.total_bounds(shapes)
    scale = _SIDE / (max(east - west, north - south) or 1)
    shapes = shapely.transform(shapes, lambda points: (points - [west, north]) * [scale, -scale])
    rank = np.searchsorted(np.sort(map.baseline), map.baseline[shown]) / len(map)
    marks = "".join(
        f'<path d="{_path(shape)}" fill-opacity="{0.12 + 0.8 * darkness:.2f}">'
        f"<title>{escape(map.ids[region])}</title></path>"
        for region, shape, darkness in zip(shown, shapely.simplify(shapes, 0.3), rank, strict=True)
    )
    width, height = (east - west) * scale + 4, (north - south) * scale + 4
    border = 0.3 if len(map) < 1000 else 0
    return (
        f'<svg width="{width:.0f}" height="{height:.0f}" viewBox="-2 -2 {width:.0f} {height:.0f}" '
        f'fill="#0072B2" fill-rule="evenodd" stroke="#777" stroke-width="{border}">{marks}</svg>'
    )


def _path(shape: shapely.Geometry) -> str:
    if isinstance(shape, shapely.Point):
        return f"M{shape.x - 1:.0f} {shape.y - 1:.0f}h2v2h-2z"
    rings = (ring.coords for ring in shapely.get_rings(shapely.get_parts(shape)))
    return "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "z" for ring in rings)
