"""Figures that colour a map's regions."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from scanlab.arrays import Bools, Floats
from scanlab.maps.map import Map
from scanlab.maps.outlines import outlines
from scanlab.report.style import COLOURS, panels

_PLAIN = "#f0f0f0"
_NEVER = "#8c8c8c"


@lru_cache(maxsize=2)
def _paths(map: Map) -> list[Path]:
    paths = []
    for shape in shapely.orient_polygons(outlines(map)):
        rings = shapely.get_rings(shapely.get_parts(shape))
        paths.append(Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings)))
    return paths


def map_panels(map: Map, count: int) -> tuple[Figure, list[Axes]]:
    west, south, east, north = shapely.total_bounds(outlines(map))
    width = 5.5 if count == 1 else 4.0 if count in (2, 4) else 2.8
    height = width * float(np.clip((north - south) / (east - west), 0.4, 1.2))
    return panels(count, width=width, height=height)


def draw_regions(axes: Axes, map: Map, **colouring: Any) -> PathCollection:
    border = 0.3 if len(map) < 1000 else 0.0
    colouring = {"edgecolors": "#777777"} | colouring
    regions = PathCollection(_paths(map), linewidths=border, **colouring)
    axes.add_collection(regions)
    axes.autoscale()
    axes.margins(0.01)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return regions


def cluster_maps(map: Map, clusters: Mapping[str, Sequence[tuple[str, Bools]]]) -> Figure:
    """A panel for each title, with its labelled sets of regions picked out."""
    figure, all_axes = map_panels(map, len(clusters))
    for axes, (title, sets) in zip(all_axes, clusters.items(), strict=True):
        fill = np.full(len(map), _PLAIN, object)
        colours = [COLOURS[(place + 1) % 6] for place in range(len(sets))]
        for colour, (_, regions) in reversed(list(zip(colours, sets, strict=True))):
            fill[regions] = colour
        # Grey borders would hide a cluster of very small regions.
        borders = np.where(fill == _PLAIN, "#999999", fill)
        draw_regions(axes, map, facecolors=list(fill), edgecolors=list(borders))
        axes.set_title(title)
        if sets:
            keys = [Patch(color=colour) for colour in colours]
            names = [name for name, _ in sets]
            axes.legend(keys, names, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize=8)
    return figure


def ratio_maps(map: Map, probabilities: Mapping[str, Floats]) -> Figure:
    """Each region's probability against the geometric mean, on a logarithmic scale."""
    ratios = {}
    for title, values in probabilities.items():
        logs = np.log2(np.where(values > 0, values, np.nan))
        ratios[title] = logs - np.nanmean(logs) if np.isfinite(logs).any() else logs
    sizes = np.abs(np.concatenate(list(ratios.values())))
    reach = int(np.clip(np.ceil(np.nanquantile(np.append(sizes, 0), 0.98)), 1, 4))
    palette = colormaps["RdBu_r"].with_extremes(bad=_NEVER)
    figure, all_axes = map_panels(map, len(ratios))
    for axes, (title, values) in zip(all_axes, ratios.items(), strict=True):
        drawn = draw_regions(axes, map, array=values, cmap=palette, norm=Normalize(-reach, reach))
        axes.set_title(title)
    bar = figure.colorbar(drawn, ax=all_axes, shrink=0.7, aspect=25, extend="both")
    powers = range(-reach, reach + 1)
    bar.set_ticks(powers, labels=[f"{2**p}" if p >= 0 else f"1/{2**-p}" for p in powers])
    bar.set_label("Ratio to the geometric mean")
    return figure
