"""Finds the rows of a table that have no place, and leaves them out or asks about them.

A failed geocode is written as a blank, or as a placeholder such as 0, 0 or -999. Those numbers may
also be a true place, as on a grid. So they count as placeholders only if they lie far from the
rest of the map.
"""

import logging
import re
from dataclasses import dataclass

import numpy as np

from scanlab.arrays import Array, Bools, Floats
from scanlab.errors import InputError, counted, listing
from scanlab.maps.formats.ids import ids_in
from scanlab.maps.formats.keys import AMOUNT_ROLES
from scanlab.maps.formats.places import axes_of, could_be_degrees, look_like_degrees
from scanlab.maps.formats.sheets import Sheet
from scanlab.readers.numbers import rough_numbers, sum_of_legible
from scanlab.readers.omissions import leave_out

log = logging.getLogger(__name__)

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(8)]
_PLACEHOLDERS = [0, -1, -9, -888, -8888, *_NINES, *(-each for each in _NINES)]
_NO_DATA = 1e30  # GIS programs write the largest float for a missing coordinate.
_PROJECTED = 10_000  # Coordinates in metres or feet reach this, and invented ones seldom do.


@dataclass(frozen=True)
class Placement:
    """Which rows of a table have a place."""

    placed: Bools
    missing: Bools  # blank or a placeholder; other rows with no place hold a mistyped number
    has_placeholders: bool = False
    is_certain: bool = True  # false if a placeholder could be a true place

    @classmethod
    def complete(cls, rows: int) -> "Placement":
        return cls(np.ones(rows, bool), np.zeros(rows, bool))


def placement_of(sheet: Sheet) -> Placement:
    """Tell the rows with a place from those with a blank, a placeholder or no geometry."""
    if axes := axes_of(sheet):
        points = np.column_stack([rough_numbers(sheet.columns[axis]) for axis in axes])
        placed = _are_finite(points)
        missing = ~placed
        for axis, values in zip(axes, points.T, strict=True):
            illegible = np.isnan(values)
            missing[illegible] &= ~_has(r"\d", sheet.columns[axis][illegible])
        geographic = "longitude" in axes or sheet.keys.coordinates == "latlong"
    else:
        import shapely

        shapes = np.asarray(sheet.frame.geometry.array)
        placed = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
        if (shapely.get_type_id(shapes[placed]) != shapely.GeometryType.POINT).any():
            return Placement(placed, ~placed)
        points = np.full((placed.size, 2), np.nan)
        points[placed] = shapely.get_coordinates(shapes[placed])
        placed = _are_finite(points)
        missing = ~placed
        geographic = bool(sheet.frame.crs and sheet.frame.crs.is_geographic)
    if not placed.any():  # The columns are the wrong ones, which another message says.
        return Placement(placed, np.zeros_like(placed))
    if sheet.keys.unplaced == "keep":
        return Placement(placed, missing)
    failed = np.zeros_like(placed)
    failed[placed], is_certain = _placeholders(points[placed], geographic=geographic)
    return Placement(placed & ~failed, missing | failed, bool(failed.any()), is_certain)


def _are_finite(points: Floats) -> Bools:
    return np.asarray((np.abs(points) < _NO_DATA).all(axis=1))


def _has(pattern: str, cells: Array) -> Bools:
    return np.array([bool(re.search(pattern, str(cell))) for cell in cells], bool)


def _placeholders(points: Floats, *, geographic: bool) -> tuple[Bools, bool]:
    """Return which points seem to be placeholders, and whether that is beyond doubt."""
    if geographic:  # A change of coordinate system leaves 0, 0 a little off.
        points = np.where((np.abs(points) < 1e-5).all(axis=1, keepdims=True), 0, points)
    is_odd = np.isin(points, _PLACEHOLDERS)
    found, ordinary = np.zeros(len(points), bool), points[~is_odd.any(axis=1)]
    if not is_odd.any() or not len(ordinary):
        return found, True
    in_degrees = could_be_degrees(*ordinary.T) if geographic else look_like_degrees(*ordinary.T)
    is_real = in_degrees or np.abs(ordinary).max() >= _PROJECTED
    if in_degrees and geographic:
        found |= (is_odd & (np.abs(points) > [360, 90])).any(axis=1)
    if is_real and len(ordinary) >= 8:
        # One coordinate may have failed alone. A whole column of a grid is no such failure.
        low, high = ordinary.min(axis=0), ordinary.max(axis=0)
        margin = np.hypot(*(high - low))
        is_far = (is_odd & ((points < low - margin) | (points > high + margin))).any(axis=1)
        is_far &= ~is_odd.all(axis=1)
        if margin > 0 and is_far.mean() < 0.25:
            found |= is_far
    suspects = is_odd.all(axis=1) & ~found
    if not suspects.any():
        return found, True
    rest, repeats = np.unique(points[~suspects & ~found] @ [1, 1j], return_counts=True)
    if rest.size < (3 if is_real else 5):
        return found, True
    extent, is_certain = np.hypot(np.ptp(rest.real), np.ptp(rest.imag)), True
    for point in np.unique(points[suspects], axis=0):
        there = (points == point).all(axis=1)
        apart = np.abs(rest - complex(*point)).min()
        if is_real:
            # A plane may start at a corner of the map, which a few points leave rather empty.
            least = extent / 10 if in_degrees or rest.size >= 20 else extent
            is_outside = apart > least and apart > 3 * _spacing(rest)
            is_heap = there.sum() >= 3 * repeats.max()
            is_false = is_outside or is_heap
            is_plain = is_outside and apart > extent
        else:
            is_false, is_plain = apart > 3 * extent, False
        if is_false:
            found |= there
            is_certain &= bool(is_plain)
        elif geographic and not point.any() and rest.real.all() and rest.imag.all():
            log.warning("Longitude 0, latitude 0 is taken as a true place, since others are near.")
    return found, is_certain


def _spacing(points: Array) -> float:
    """Return a distance within which nine points in ten, as complex numbers, have another."""
    from scipy.spatial import KDTree

    plane = np.c_[points.real, points.imag]
    sample = plane[:: len(plane) // 2000 + 1]
    return float(np.quantile(KDTree(sample).query(sample, 2)[0][:, 1], 0.9))


def leave_out_persons(sheet: Sheet, names: Array, status: Floats, placement: Placement) -> None:
    """Name the persons who have no place, or ask if they are many or could have a true one."""
    missing = placement.missing
    who = f"{counted(int(missing.sum()), 'person')} ({_listed(names[missing])})"
    held = f", with {counted(status[missing].sum(), 'case')}"
    is_settled = placement.is_certain and missing.mean() < 0.5
    if not (is_settled or sheet.keys.unplaced == "leave-out"):
        raise _question(f"{_cause(sheet.only(missing))} for {who}{held}", placement)
    leave_out(f"{who}{held} and {_cause(sheet.only(missing))}")


def leave_out_regions(rows: Sheet, ids: Array, placement: Placement) -> None:
    """Name these rows, which have no place, or ask about those that hold people or cases."""
    is_held, has_counts = _holds_anyone(rows), bool(rows.columns.keys() & set(AMOUNT_ROLES))
    if rows.keys.unplaced != "leave-out":
        if is_held.any():
            asked = rows.only(is_held)
            what = f"{_cause(asked)} for region {_listed(ids[is_held])}, with {_holding(asked)}"
            raise _question(what, placement)
        if not (has_counts or placement.is_certain):
            raise _question(f"{_cause(rows)} for region {_listed(ids)}", placement)
    held = f"{_holding(rows)} and " if has_counts else ""
    leave_out(f"{_listed(ids)}, with {held}{_cause(rows)}")


def ask_about_counts(places: Sheet, counts: Sheet, placement: Placement) -> None:
    """Ask if a second file has people or cases for these rows of the places, which have none."""
    asked = counts.only(_holds_anyone(counts))
    if len(asked.frame) and places.keys.unplaced != "leave-out":
        regions = _listed(ids_in(asked.columns["id"]))
        what = f"{_cause(places)} for region {regions}, with {_holding(asked)} in {counts.name}"
        raise _question(what, placement)


def _holds_anyone(rows: Sheet) -> Bools:
    """Tell which rows have people or cases. A count such as <5 is no number, but not nothing."""
    found = np.zeros(len(rows.frame), bool)
    for role in rows.columns.keys() & set(AMOUNT_ROLES):
        found |= _has("[1-9１-９]", rows.columns[role])
    return found


def _holding(rows: Sheet) -> str:
    if not _holds_anyone(rows).any():
        return "no people, no cases"
    cases = sum_of_legible(rows.columns.get("cases", ()))
    return counted(cases, "case") if cases else "people or cases"


def _listed(ids: Array) -> str:
    return listing(dict.fromkeys(ids), most=6)


def _cause(rows: Sheet) -> str:
    """Say what the first of these rows has where its place should be."""
    if axes := axes_of(rows):
        cells = (f"{axis} {str(rows.columns[axis].iloc[0])!r}" for axis in axes)
        return f"missing coordinates ({', '.join(cells)})"
    shape = rows.frame.geometry.iloc[0]
    if shape is None or shape.is_empty:
        return "no geometry"
    return f"missing coordinates ({shape.x:g}, {shape.y:g})"


def _question(what: str, placement: Placement) -> InputError:
    advice = "Give such rows a place, or leave them out with `unplaced = 'leave-out'`."
    if placement.has_placeholders:
        advice += " If that is a true place and no failed geocode, give `unplaced = 'keep'`."
    return InputError(f"{what}. {advice}")
