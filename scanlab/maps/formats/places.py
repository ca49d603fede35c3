"""Where a table's rows are, and in which coordinate system."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError
from scanlab.maps.formats.keys import PLACE_ROLES, FileKeys
from scanlab.maps.formats.sheets import Sheet

log = logging.getLogger(__name__)

_FLAT, _DEGREES = ("x", "y"), ("longitude", "latitude")


def with_one_pair(sheet: Sheet) -> Sheet:
    """A pair that the user named comes first, then a geometry, then a pair by its usual names."""
    named = [pair for pair in (_FLAT, _DEGREES) if any(map(sheet.keys.named.get, pair))]
    found = [pair for pair in (_FLAT, _DEGREES) if set(pair) <= sheet.columns.keys()]
    for missing in sorted(set(named[0]) - sheet.columns.keys()) if named else ():
        raise sheet.lacking(f"no column for {missing}", f"Name it with `{missing}`.")
    if not (found or sheet.has_geometry):
        raise sheet.lacking(
            "no 'x' and 'y', or 'longitude' and 'latitude',",
            "Name the columns with `longitude` and `latitude`, or `x` and `y`; and with `id`, "
            "`population` and `cases`. If the places are in another file, make that the `file`, "
            "and this the `counts`.",
        )
    if len(found) == 2 and _prefers_degrees(sheet):
        found.reverse()
    pair = named[0] if named else () if sheet.has_geometry else found[0]
    return sheet.without(set(PLACE_ROLES) - set(pair))


def _prefers_degrees(sheet: Sheet) -> bool:
    """As when x and y only repeat the longitude and the latitude."""
    if sheet.keys.coordinates:
        return sheet.keys.coordinates == "latlong"
    columns = {role: sheet.columns[role].iloc[:1000] for role in PLACE_ROLES}
    x, y, east, north = (
        pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce").to_numpy()
        for column in columns.values()
    )
    if len(set(zip(east[~np.isnan(east)], north[~np.isnan(east)], strict=True))) < 2:
        return False
    gaps = np.hypot(x - east, y - north), np.hypot(y - east, x - north)
    return bool(np.isnan(x).all()) or any(np.sum(gap < 0.5) > np.sum(gap >= 0.5) for gap in gaps)


def axes_of(sheet: Sheet) -> list[str]:
    return [role for role in PLACE_ROLES if role in sheet.columns]


def points_of(sheet: Sheet) -> Ints:
    """[row] a number that rows share if they are at one place."""
    parts = [sheet.columns[axis] for axis in axes_of(sheet)] or [sheet.frame.geometry.to_wkb()]
    codes = [part.factorize(use_na_sentinel=False)[0] for part in parts]
    return np.asarray(pd.factorize(codes[0] * len(sheet.frame) + codes[-1])[0])


def could_be_degrees(x: Floats, y: Floats) -> bool:
    return bool(np.abs(x).max() <= 360 and np.abs(y).max() <= 90)


def look_like_degrees(x: Floats, y: Floats) -> bool:
    """An invented plane has whole numbers, or starts near its origin."""
    if not (np.isfinite([x, y]).all() and (could_be_degrees(x, y) or could_be_degrees(y, x))):
        return False
    is_apart = any(np.abs(each).min() > max(np.ptp(each) / 4, 1) for each in (x, y))
    return is_apart and bool((np.r_[x, y] % 0.5).any())


def fields_from_axes(x: Floats, y: Floats, *, are_degrees: bool, keys: FileKeys) -> dict[str, Any]:
    """`are_degrees` is what the headers say."""
    if keys.crs is not None:
        from scanlab.maps.formats.geometries import fields_from_points

        fields = fields_from_points(x, y, keys)
        if are_degrees and not fields["geographic"] and could_be_degrees(x, y):
            raise InputError(f"crs = {keys.crs!r} is flat, but the coordinates are in degrees.")
        return fields
    if not (are_degrees or keys.coordinates) and look_like_degrees(x, y):
        log.warning(
            "x and y look like degrees, but are taken as flat. If x is the longitude and y the "
            "latitude, give --set map.coordinates=latlong; or else cartesian."
        )
    stated = keys.coordinates and keys.coordinates == "latlong"
    return {"x": x, "y": y, "geographic": are_degrees if stated is None else stated}
