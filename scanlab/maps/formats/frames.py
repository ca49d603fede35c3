"""Picks a map's fields out of a DataFrame or a GeoDataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array
from scanlab.errors import InputError, listing
from scanlab.maps.formats.amounts import amounts_of, placed_rows
from scanlab.maps.formats.ids import with_ids, with_persons_places
from scanlab.maps.formats.keys import ColumnKeys
from scanlab.maps.formats.persons import of_persons
from scanlab.maps.formats.places import axes_of, fields_from_axes, points_of, with_one_pair
from scanlab.maps.formats.sheets import Sheet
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
    placed = placed_rows(sheet)
    sheet, ids = with_persons_places(sheet) if persons else with_ids(sheet, placed)
    found = amounts_of(sheet, ids, placed, persons=persons)
    fields, remarks = dict(found.fields), [] if "id" in sheet.columns else ["ids are row numbers"]
    _refuse_namesakes(sheet, ids, found.first_rows, by_strata=bool(sheet.strata))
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
        merged = ", and those at one point are a region" * (len(fields["ids"]) < ids.size)
        remarks.append(f"each row is a person{merged}")
    reading = Reading((found.sheet.described(*remarks),), found.has_controls, unfit=found.unfit)
    return fields | {"reading": reading}


def _refuse_namesakes(sheet: Sheet, ids: Array, rows: Array, *, by_strata: bool) -> None:
    """One id at two places. Where there are strata, columns of coordinates have been checked."""
    if by_strata and sheet.has_geometry:
        rows = np.flatnonzero(pd.Series(ids).isin(ids[rows]).to_numpy() & placed_rows(sheet))
    if len(set(ids[rows])) == rows.size:
        return
    places = pd.Series(points_of(sheet)[rows]).groupby(ids[rows], sort=False).nunique()
    if (places > 1).any():
        raise InputError(
            f"repeated id in region {listing(places.index[places > 1])}, at different places. Name "
            "a column of unique values with `id`, or number the rows with `id = false`."
        )
