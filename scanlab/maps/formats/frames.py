"""Picks a map's fields out of a DataFrame or a GeoDataFrame."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scanlab.errors import InputError, listing
from scanlab.maps.formats.strata import merged_strata
from scanlab.readers.columns import find_columns, named_column, texts
from scanlab.readers.numbers import numbers

log = logging.getLogger(__name__)

ROLES = {
    "id": "regionid locationid areaid geoid fips code regioncode zip zipcode region location "
    "county name",
    "x": "xcoord xcoordinate easting centroidx xcentroid",
    "y": "ycoord ycoordinate northing centroidy ycentroid",
    "longitude": "lon long lng",
    "latitude": "lat",
    "population": "pop popn populationatrisk totalpopulation inhabitants people persons",
    "expected": "exp expectedcases expectedcount",
    "cases": "case casecount count counts observed obs observedcases deaths",
    "area": "areakm2",
    "group": "",
}
_AMOUNTS = ("population", "expected", "cases", "area")
_TOTAL = re.compile(r"(grand |overall )?(totals?|sum|all|gesamt|summe)\W*|", re.I)


def fields_from_frame(
    frame: Any, renamed: Mapping[str, str], strata: Sequence[str] = (), decimal: str | None = None
) -> dict[str, Any]:
    """Keyword arguments for `Map`."""
    delimiter, geometry = frame.attrs.get("delimiter"), getattr(frame, "active_geometry_name", None)
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = find_columns(frame, ROLES, renamed)
    if "id" not in columns and list(frame.columns[:1]) == [""]:  # R's row names
        columns["id"] = frame.iloc[:, 0]
    if "id" not in columns:
        raise InputError(f"no 'id' column among {listing(frame.columns)}. Name it with `id`.")
    axes = _axes(columns, renamed, has_geometry=bool(geometry))
    if not (axes or geometry):
        raise InputError(
            f"no 'x' and 'y', or 'longitude' and 'latitude', among {listing(frame.columns)}."
        )
    rows = _region_rows(columns, axes, decimal, delimiter)
    frame, columns = frame.iloc[rows], {role: each.iloc[rows] for role, each in columns.items()}
    ids = texts(columns["id"])
    if "" in ids:
        raise InputError(f"data row {ids.index('') + 1} has no id.")

    numeric = {role: columns[role] for role in (*axes, *_AMOUNTS) if role in columns}
    fields: dict[str, Any] = {"ids": ids} | numbers(numeric, ids, decimal, delimiter)
    if "group" in columns:
        fields["group"] = texts(columns["group"])
    place = {name: fields.pop(axis) for name, axis in zip("xy", axes, strict=False)}
    if geometry:
        from scanlab.maps.formats.geometries import fields_from_geometry

        fields |= fields_from_geometry(frame.geometry, ids)
    if axes:
        fields |= place | {"geographic": "longitude" in axes}
    if not strata:
        return fields
    labels = [texts(frame.iloc[:, named_column(frame, name, "strata")]) for name in strata]
    if totals := {label for each in labels for label in each if label and _TOTAL.fullmatch(label)}:
        raise InputError(
            f"the stratum {min(totals)!r} looks like a sum of others. Delete its rows."
        )
    return merged_strata(fields, list(zip(*labels, strict=True)))


def _axes(
    columns: Mapping[str, Any], renamed: Mapping[str, str], *, has_geometry: bool
) -> tuple[str, ...]:
    """A pair that the user named comes first, then a geometry, then a pair by its usual names."""
    pairs = [("x", "y"), ("longitude", "latitude")]
    for pair in (pair for pair in pairs if set(pair) & set(renamed)):
        for missing in set(pair) - set(columns):
            raise InputError(f"no column for {missing}. Name it with `{missing}`.")
        return pair
    return () if has_geometry else next((pair for pair in pairs if set(pair) <= set(columns)), ())


def _region_rows(
    columns: Mapping[str, Any], axes: Sequence[str], decimal: str | None, delimiter: str | None
) -> list[int]:
    """All but a row of totals: one so named, which is nowhere or sums the others."""
    ids = texts(columns["id"])
    totals = [row for row in {0, len(ids) - 1} if len(ids) > 2 and _TOTAL.fullmatch(ids[row])]
    role = "population" if "population" in columns else "expected"
    for row in totals if role in columns else ():
        is_total = ids[row] and axes and texts(columns[axes[0]].iloc[[row]]) == ("",)
        if not is_total:
            values = numbers({role: columns[role]}, ids, decimal, delimiter or ",")[role]
            is_total = np.isclose(2 * values[row], values.sum(), rtol=1e-4)
        if is_total:
            log.warning("Data row %d, %r, is a total and was left out.", row + 1, ids[row])
            return [other for other in range(len(ids)) if other != row]
    return list(range(len(ids)))
