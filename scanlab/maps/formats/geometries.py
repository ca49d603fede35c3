"""Centroids and polygons from GIS files and GeoDataFrames, in their own coordinate system."""

import json
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError, listing, suggest
from scanlab.maps.formats.keys import FileKeys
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
            frame = None
            if layer in layers or (layer is None and len(layers) == 1):
                frame = geopandas.read_file(path, layer=layer or layers[0], encoding=encoding)
    except Exception as error:  # each of GDAL's drivers fails in its own way
        raise InputError(f"is not a whole GIS file ({described(error)}).") from None
    if frame is not None:
        _refuse_lost_features(path, len(frame))
        return frame
    if layer is None:
        raise InputError(f"has the layers {listing(layers)}. Choose one with `layer`.")
    raise InputError(f"has no layer {layer!r}. {suggest(layer, layers)}")


def _refuse_lost_features(path: Path, read: int) -> None:
    """Refuse a GeoJSON file of which GDAL has silently passed over a faulty feature."""
    if path.suffix.lower() not in (".geojson", ".json"):
        return
    content = path.read_bytes()
    if content.count(b'"geometry"') <= read:
        return
    try:
        written = len(json.loads(content)["features"])
    except (ValueError, KeyError, TypeError):  # It is another kind of JSON that GDAL knows.
        return
    if written > read:
        raise InputError(
            f"has {written:,} features, of which only {read:,} can be read. Each must have "
            '"type": "Feature", spelled just so.'
        )


def stated_system(keys: FileKeys) -> Any:
    """None if no `crs` is given."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if keys.crs is None:
        return None
    try:
        crs = CRS.from_user_input(keys.crs)
    except CRSError:
        raise InputError(f"crs: {keys.crs!r} is not known. Give one like 'EPSG:4326'.") from None
    if keys.coordinates and (keys.coordinates == "latlong") != crs.is_geographic:
        raise InputError(f"crs = {keys.crs!r} and coordinates = {keys.coordinates!r} disagree.")
    return crs


def fields_from_points(x: Floats, y: Floats, keys: FileKeys) -> dict[str, Any]:
    import geopandas

    return fields_from_geometry(geopandas.GeoSeries.from_xy(x, y), (), keys)


def fields_from_geometry(geometry: Any, ids: Sequence[str], keys: FileKeys) -> dict[str, Any]:
    if (absent := (geometry.isna() | geometry.is_empty).to_numpy()).any():
        raise InputError(f"no geometry for region {listing(np.array(ids)[absent])}.")
    crs = stated_system(keys) or geometry.crs
    if keys.coordinates and (crs is None or crs.is_geographic != (keys.coordinates == "latlong")):
        crs = 4326 if keys.coordinates == "latlong" else None
    geometry = geometry.set_crs(crs, allow_override=True)
    crs, (west, south, east, north) = geometry.crs, geometry.total_bounds
    # Mercator's lengths and areas are far from true, so it counts as longitude and latitude.
    geographic = bool(crs and (crs.is_geographic or "Pseudo-Mercator" in crs.name))
    could_be_degrees = max(-south, north) <= 90 and max(-west, east) <= 360
    if crs is None and not keys.coordinates:
        log.warning(
            "The map has no coordinate system, and is taken to be flat. %s",
            "It looks like degrees: if so, give --set map.crs=EPSG:4326."
            if could_be_degrees
            else "map.crs states one.",
        )
    elif geographic and not (crs.is_geographic and crs.axis_info[0].unit_name.lower() == "degree"):
        geometry = geometry.to_crs(4326)
    shapes = np.asarray(geometry.force_2d().array)
    if geographic and np.abs(shapely.total_bounds(shapes)[[1, 3]]).max() > 90:
        raise InputError(
            "its coordinate system is longitude and latitude, but its points are not. State the "
            "true one with `crs`, as in --set map.crs=EPSG:32632; or say coordinates = 'cartesian'."
        )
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
