"""Figures that colour a map's regions."""

import textwrap
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch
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


def map_panels(map: Map, count: int, across: int | None = None) -> tuple[Figure, list[Axes]]:
    west, south, east, north = shapely.total_bounds(outlines(map))
    width = 5.5 if count == 1 else 4.0 if count in (2, 4) else 2.8
    width = width if across is None else min(8.8 / across, 4.0)
    height = width * float(np.clip((north - south) / (east - west), 0.4, 1.2))
    return panels(count, width=width, height=height, across=across or 3)


def draw_regions(axes: Axes, map: Map, **colouring: Any) -> PathCollection:
    # Borders would hide the colours of a city's small regions.
    border = 0.3 if len(map) < 300 else 0.08 if len(map) < 1000 else 0.0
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
    return _log_ratio_maps(map, ratios, "Ratio to the geometric mean")


def risk_maps(
    map: Map, risks: Mapping[str, Floats], label: str = "Risk, relative to the whole map's"
) -> Figure:
    logs = {title: np.log2(np.maximum(values, 1e-9)) for title, values in risks.items()}
    return _log_ratio_maps(map, logs, label)


def _log_ratio_maps(map: Map, logs: Mapping[str, Floats], label: str) -> Figure:
    sizes = np.abs(np.concatenate(list(logs.values())))
    reach = int(np.clip(np.ceil(np.nanquantile(np.append(sizes, 0), 0.98)), 1, 4))
    palette = colormaps["RdBu_r"].with_extremes(bad=_NEVER)
    figure, bar = _shaded_maps(map, logs, label, palette, Normalize(-reach, reach), "both")
    powers = range(-reach, reach + 1)
    bar.set_ticks(powers, labels=[f"{2**p}" if p >= 0 else f"1/{2**-p}" for p in powers])
    return figure


def value_maps(
    map: Map, values: Mapping[str, Floats], label: str, *, logarithmic: bool = False
) -> Figure:
    """The same shades in every panel, from light to dark."""
    every = np.concatenate(list(values.values()))
    shade = LogNorm(every.min(), every.max()) if logarithmic else Normalize(0, every.max())
    figure, bar = _shaded_maps(map, values, label, colormaps["Blues"], shade, "neither")
    bar.ax.yaxis.set_major_formatter("{x:,g}")
    return figure


def estimate_maps(map: Map, values: Mapping[str, Floats], label: str, across: int | None) -> Figure:
    """The same shades in every panel: from 0 to 1, if the values are probabilities."""
    every = np.concatenate(list(values.values()))
    least, most = (extreme(every[np.isfinite(every)], initial=0) for extreme in (np.min, np.max))
    shade = Normalize(least, 1 if 0.15 < most <= 1 else most or 1)
    return _maps_over_a_bar(map, values, label, "viridis", shade, across)


def difference_maps(map: Map, values: Mapping[str, Floats], label: str) -> Figure:
    reach = max(np.abs(np.nan_to_num(list(values.values()))).max(), 0.01)
    return _maps_over_a_bar(map, values, label, "RdBu", Normalize(-reach, reach), None)


def _maps_over_a_bar(
    map: Map, values: Mapping[str, Floats], label: str, palette: str, shade: Any, across: int | None
) -> Figure:
    """Regions without a value are grey."""
    across = across or (4 if len(values) > 12 else None)
    figure, all_axes = map_panels(map, len(values), across)
    colours = colormaps[palette].with_extremes(bad="#d9d9d9")
    for axes, (title, by_region) in zip(all_axes, values.items(), strict=True):
        drawn = draw_regions(axes, map, array=by_region, cmap=colours, norm=shade)
        axes.set_title(title, size=8.5)
    figure.set_figheight(figure.get_figheight() + 0.5 + 0.3 * -(-len(values) // (across or 3)))
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.5, "aspect": 30, "pad": 0.02}
    figure.colorbar(drawn, ax=all_axes, label=textwrap.fill(label, 100), **bar)
    return figure


def _shaded_maps(
    map: Map, values: Mapping[str, Floats], label: str, palette: Any, shade: Any, extend: str
) -> tuple[Figure, Colorbar]:
    figure, all_axes = map_panels(map, len(values))
    for axes, (title, by_region) in zip(all_axes, values.items(), strict=True):
        drawn = draw_regions(axes, map, array=by_region, cmap=palette, norm=shade)
        axes.set_title(title)
    bar = figure.colorbar(drawn, ax=all_axes, shrink=0.7, aspect=25, extend=extend, label=label)
    return figure, bar


def circles_on_centroids(map: Map, circles: Mapping[str, tuple[str, float]]) -> Figure:
    """Named circles, each a centre's id and a radius, on a map with plane coordinates."""
    figure, (axes,) = panels(1, width=5, height=6)
    axes.plot(map.x, map.y, ".", markersize=2.5, color="#999999")
    for name, (id, radius) in circles.items():
        x, y = map.x[map.position(id)], map.y[map.position(id)]
        axes.add_patch(Circle((x, y), radius, fill=False, color=COLOURS[0], zorder=2))
        # On the rim, because circles may share a centre.
        backing = {"boxstyle": "round,pad=0.15", "color": "white"}
        axes.text(x, y + radius, name, ha="center", va="center", weight="bold", bbox=backing)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    return figure
