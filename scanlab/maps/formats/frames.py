"""Picks a map's fields out of a DataFrame or a GeoDataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools
from scanlab.errors import InputError, listing
from scanlab.maps.formats.amounts import amounts_of
from scanlab.maps.formats.ids import ids_in, names_of_persons, with_ids, with_persons_places
from scanlab.maps.formats.keys import ColumnKeys
from scanlab.maps.formats.parts import with_parts_merged
from scanlab.maps.formats.persons import of_persons, status_of
from scanlab.maps.formats.places import axes_of, fields_from_axes, points_of, with_one_pair
from scanlab.maps.formats.sheets import Sheet
from scanlab.maps.formats.unplaced import Placement, leave_out_persons, placement_of
from scanlab.maps.reading import Reading


def fields_from_frame(
    frame: Any, keys: ColumnKeys | None = None, name: str = "the table"
) -> dict[str, Any]:
    """Keyword arguments for `Map`."""
    sheet = with_one_pair(Sheet.of(frame, keys or ColumnKeys(), name))
    persons = of_persons(sheet)
    if not (persons or sheet.has_baseline):
        raise no_baseline(sheet)
    return fields_from_sheet(persons or sheet, persons=bool(persons))


def no_baseline(sheet: Sheet) -> InputError:
    return sheet.lacking(
        "a map needs a 'population' or an 'expected' column, and there is none",
        "Name one with `population`, `expected` or `controls`; or another file with `counts`. If "
        "the rows are persons, name a column of 0 and 1 with `cases`; and if another is like a "
        "population, give `population = false`.",
    )


def fields_from_sheet(sheet: Sheet, *, persons: bool = False) -> dict[str, Any]:
    placement, merged = placement_of(sheet), None
    if persons:
        sheet, placement = _with_placed_persons(sheet, placement)
        sheet, ids = with_persons_places(sheet)
    elif merged := with_parts_merged(sheet, placement.placed):
        sheet, ids = merged, ids_in(merged.columns["id"])
    else:
        sheet, ids = with_ids(sheet, placement.placed)
    found = amounts_of(sheet, ids, placement, persons=persons, has_parts=merged is not None)
    fields, remarks = dict(found.fields), [] if "id" in sheet.columns else ["ids are row numbers"]
    _refuse_namesakes(sheet, ids, found.first_rows, placement.placed)
    place = [fields.pop(axis) for axis in axes_of(sheet)]
    if sheet.has_geometry:
        from scanlab.maps.formats.geometries import fields_from_geometry

        # What is stated of a named pair of columns is not stated of the polygons.
        keys = sheet.keys.model_copy(update={"coordinates": None}) if place else sheet.keys
        fields |= fields_from_geometry(
            sheet.frame.geometry.iloc[found.first_rows], fields["ids"], keys
        )
    if place:
        keys = sheet.keys.model_copy(update={"crs": None}) if sheet.has_geometry else sheet.keys
        fields |= fields_from_axes(*place, are_degrees="longitude" in sheet.columns, keys=keys)
    if persons:
        shared = ", and those at one point are a region" if len(fields["ids"]) < ids.size else ""
        remarks.append(f"each row is a person{shared}")
    reading = Reading((found.sheet.described(*remarks),), found.has_controls, unfit=found.unfit)
    return fields | {"reading": reading}


def _with_placed_persons(sheet: Sheet, placement: Placement) -> tuple[Sheet, Placement]:
    if not placement.missing.any():
        return sheet, placement
    leave_out_persons(sheet, names_of_persons(sheet), status_of(sheet.columns["cases"]), placement)
    kept = ~placement.missing
    return sheet.only(kept), Placement(placement.placed[kept], placement.missing[kept])


def _refuse_namesakes(sheet: Sheet, ids: Array, rows: Array, placed: Bools) -> None:
    """One id at two places. Where there are strata, columns of coordinates have been checked."""
    if sheet.strata and sheet.has_geometry:
        rows = np.flatnonzero(pd.Series(ids).isin(ids[rows]).to_numpy() & placed)
    if len(set(ids[rows])) == rows.size:
        return
    places = pd.Series(points_of(sheet)[rows]).groupby(ids[rows], sort=False).nunique()
    if (places > 1).any():
        raise InputError(
            f"repeated id in region {listing(places.index[places > 1])}, at different places. Name "
            "a column of unique values with `id`, or number the rows with `id = false`. If they "
            "are parts of one region, give `parts = 'split'` to add up their counts, or 'repeated'."
        )
