"""Detected clusters as GeoJSON and as a figure."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError
from scanlab.files import write_file
from scanlab.maps.map import Map
from scanlab.report.formats import FORMATS, json_rows
from scanlab.study.naming import phrase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_DRAWN = 6


def _members(map: Map, ids: list[str]) -> Bools:
    members = np.zeros(len(map), bool)
    members[[map.position(id) for id in ids]] = True
    return members


def _shapes(map: Map) -> Array:
    """Polygons, or else centroids: in longitude and latitude, if the map tells how."""
    points = map.polygons is None
    shapes = shapely.points(map.x, map.y) if points else shapely.make_valid(map.polygons)
    if map.geographic if points else map.polygons_geographic:
        return np.asarray(shapes)
    if map.crs is None:
        log.warning("The map has no coordinate system: the GeoJSON is in the map's own units.")
        return np.asarray(shapes)
    import geopandas

    return np.asarray(geopandas.GeoSeries(shapes, crs=map.crs).to_crs(4326).make_valid().array)


def formatted(rows: pd.DataFrame, map: Map, format: str) -> str:
    if format == "geojson":
        return as_geojson(rows, map)
    if format == "text" and "regions" in rows:
        # Last, because a long list would push the numbers off the screen.
        nothing = ((rows.p_value == 1) & rows.observed.notna()) | (rows.statistic == -np.inf)
        words = np.where(nothing, "no cluster", "no regions").tolist()
        listed = [ids or word for ids, word in zip(rows.regions, words, strict=True)]
        rows = rows.drop(columns="regions").assign(size=rows.regions.map(len), regions=listed)
    return FORMATS[format](rows)


def as_geojson(rows: pd.DataFrame, map: Map) -> str:
    """A feature for each row, shaped as its region or regions."""
    shapes, features = _shapes(map), []
    for row in json_rows(rows):
        ids = row["regions"] if "regions" in row else [row["region"]]
        shape = shapely.orient_polygons(shapely.union_all(shapes[_members(map, ids)]))
        geometry = shape.__geo_interface__ if ids else None
        features.append({"type": "Feature", "properties": row, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "features": features})


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a figure's name should end in .png, .svg or .pdf.")


def write_figure(clusters: pd.DataFrame, map: Map, alpha: float, path: Path) -> None:
    from scanlab.report.style import house_style, rendered

    with house_style():
        figure = significant_clusters(clusters, map, alpha)
        write_file(path, rendered(figure, path.suffix[1:].lower()), replace=True)


def significant_clusters(clusters: pd.DataFrame, map: Map, alpha: float) -> "Figure":
    """A map per method, of its most likely cluster and the other significant ones."""
    from scanlab.report.map_figures import cluster_maps

    shown = clusters[~(clusters.p_value > alpha) | (clusters["rank"] == 1)]
    keys = list(clusters.columns[: clusters.columns.get_loc("rank")])
    panels = {
        phrase(method, {k: v for k, v in zip(keys[1:], swept, strict=True) if pd.notna(v)})
        + f"\na global test: p = {rows.p_value.iloc[0]:.2g}" * bool(rows.observed.isna().all()): [
            (
                f"{row.rank}: relative risk {row.relative_risk:.2f}"
                + f", p = {row.p_value:.2g}" * bool(pd.notna(row.p_value)),
                _members(map, row.regions),
            )
            for row in rows.head(_MOST_DRAWN).itertuples()
            if row.regions
        ]
        for (method, *swept), rows in shown.groupby(keys, sort=False, dropna=False)
    }
    return cluster_maps(map, panels)
