"""Centroids and polygons from GIS files and GeoDataFrames, in their own coordinate system."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError, listing, suggest
from scanlab.redaction import described

log = logging.getLogger(__name__)


def read_layer(path: Path, layer: str | None, encoding: str | None) -> Any:
    import geopandas

    if not path.is_file():
        raise InputError("cannot be read: No such file.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on details that it has mended
            layers = geopandas.list_layers(path).dropna(subset="geometry_type").name.tolist()
            if layer in layers or (layer is None and len(layers) == 1):
                return geopandas.read_file(path, layer=layer or layers[0], encoding=encoding)
    except Exception as error:  # each of GDAL's drivers fails in its own way
        raise InputError(f"is not a whole GIS file ({described(error)}).") from None
    if layer is None:
        raise InputError(f"has the layers {listing(layers)}. Choose one with `layer`.")
    raise InputError(f"has no layer {layer!r}. {suggest(layer, layers)}")


def fields_from_geometry(geometry: Any, ids: tuple[str, ...]) -> dict[str, Any]:
    if (absent := (geometry.isna() | geometry.is_empty).to_numpy()).any():
        raise InputError(f"no geometry for region {listing(np.array(ids)[absent])}.")
    crs = geometry.crs
    # Mercator's lengths and areas are far from true, so it counts as longitude and latitude.
    geographic = bool(crs and (crs.is_geographic or "Pseudo-Mercator" in crs.name))
    if crs is None:
        log.warning("The map has no coordinate system: it is taken to be flat, in its own units.")
    elif not geographic:
        log.info("Distances are in the map's unit, the %s.", crs.axis_info[0].unit_name)
    elif not crs.is_geographic or crs.axis_info[0].unit_name.lower() != "degree":
        geometry = geometry.to_crs(4326)
    shapes = np.asarray(geometry.force_2d().array)
    if geographic and np.abs(shapely.total_bounds(shapes)[[1, 3]]).max() > 90:
        raise InputError("its coordinate system is longitude and latitude, but its points are not.")
    polygons = bool((shapely.get_dimensions(shapes) == 2).all())
    x, y = _centroids_on_sphere(shapes) if geographic and polygons else _centroids(shapes)
    fields = {"x": x, "y": y, "geographic": geographic, "crs": crs and geometry.crs.to_wkt()}
    return fields | ({"polygons": shapes, "polygons_geographic": geographic} if polygons else {})


def _centroids(shapes: Array) -> Floats:
    return np.array(shapely.get_coordinates(shapely.centroid(shapely.make_valid(shapes))).T)


def _centroids_on_sphere(shapes: Array) -> tuple[Floats, Floats]:
    """In longitude and the sine of latitude areas are true. A shape may span the date line."""
    corners, shape = shapely.get_coordinates(shapes, return_index=True)
    start = corners[np.searchsorted(shape, shape), 0]
    east = corners[:, 0] - 360 * np.round((corners[:, 0] - start) / 360)
    flat = shapely.set_coordinates(shapes.copy(), np.c_[east, np.sin(np.radians(corners[:, 1]))])
    x, y = _centroids(flat)
    return x, np.degrees(np.arcsin(y))
