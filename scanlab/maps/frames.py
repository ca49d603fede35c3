"""Picks a map's fields out of a DataFrame or a GeoDataFrame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.errors import InputError, listing, suggest

_AMOUNTS = ("population", "expected", "cases", "area")
COLUMNS = ("id", "x", "y", "longitude", "latitude", *_AMOUNTS, "group")


def fields_from_frame(frame: Any, renamed: Mapping[str, str]) -> dict[str, Any]:
    """Keyword arguments for `Map`."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    columns = find_columns(frame, COLUMNS, renamed)
    if "id" not in columns:
        raise InputError(f"no 'id' column among {listing(frame.columns)}. Name it with `id`.")
    ids = texts(columns["id"])
    if "" in ids:
        raise InputError(f"data row {ids.index('') + 1} has no id.")
    fields: dict[str, Any] = {"ids": ids}
    fields |= {role: numbers(columns[role], ids) for role in _AMOUNTS if role in columns}
    if "group" in columns:
        fields["group"] = texts(columns["group"])
    if getattr(frame, "active_geometry_name", None):
        fields |= _from_geometry(frame.geometry, ids)
    pairs = [("x", "y"), ("longitude", "latitude")]
    # A pair that the user named comes before one that merely has the usual names.
    for across, up in sorted(pairs, key=lambda pair: not set(pair) & set(renamed)):
        if across in columns and up in columns:
            x, y = numbers(columns[across], ids), numbers(columns[up], ids)
            return fields | {"x": x, "y": y, "geographic": across == "longitude"}
    if "x" not in fields:
        raise InputError(
            f"no 'x' and 'y', or 'longitude' and 'latitude', among {listing(frame.columns)}."
        )
    return fields


def find_columns(
    frame: Any, roles: Sequence[str], renamed: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The column that plays each role, for those roles that have one."""
    renamed = renamed or {}
    for role in renamed:
        if role not in roles:
            raise InputError(f"unknown key {role!r}. {suggest(role, roles)}")
    headers = [str(header) for header in frame.columns]
    found = {}
    for role in roles:
        wanted = renamed.get(role, role)
        matches = [i for i, header in enumerate(headers) if _folded(header) == _folded(wanted)]
        if len(matches) > 1:
            raise InputError(f"more than one column is called {wanted!r}.")
        if matches and (role in renamed or wanted not in map(_folded, renamed.values())):
            found[role] = frame.iloc[:, matches[0]]
        elif role in renamed:
            raise InputError(f"no column {wanted!r} for {role}. {suggest(wanted, headers)}")
    return found


def _folded(header: str) -> str:
    return header.strip().casefold()


def texts(column: Any) -> tuple[str, ...]:
    return tuple("" if pd.isna(value) else str(value).strip() for value in column)


def numbers(column: Any, ids: tuple[str, ...]) -> Floats:
    values = np.empty(len(ids))
    for row, value in enumerate(column):
        try:
            values[row] = float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"column {column.name!r} of region {ids[row]!r} holds {value!r}, not a number. "
                "Write numbers with a decimal point and no thousands separator."
            ) from None
    return values


def _from_geometry(geometry: Any, ids: tuple[str, ...]) -> dict[str, Any]:
    import shapely

    shapes = np.asarray(geometry.array)
    if (absent := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(f"no geometry for region {listing(np.array(ids)[absent])}.")
    geographic = bool(geometry.crs and geometry.crs.is_geographic)
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T.copy()
    fields = {"x": x, "y": y, "geographic": geographic}
    fields["crs"] = geometry.crs.to_wkt() if geometry.crs else None
    if (shapely.get_dimensions(shapes) == 2).all():
        fields |= {"polygons": shapes, "polygons_geographic": geographic}
    return fields
