"""Finds regions that have a row for each of their parts, such as a mainland and its islands.

Such rows share an id. The region's counts may be repeated on each, stand on one alone, or be split
among them. Different regions may also share a name. So rows are merged only where their counts
show which of these it is, and otherwise the user is asked.
"""

import logging
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools, Ints
from scanlab.errors import InputError, counted, listing
from scanlab.maps.formats.ids import (
    can_be_text,
    candidates,
    has_numeric_codes,
    ids_in,
    is_code,
    is_row_number,
    tells_places_apart,
)
from scanlab.maps.formats.keys import AMOUNT_ROLES
from scanlab.maps.formats.places import axes_of, points_of
from scanlab.maps.formats.sheets import Sheet
from scanlab.readers.columns import folded
from scanlab.readers.numbers import rough_numbers

log = logging.getLogger(__name__)

_BEYOND_CHANCE = 8  # different populations, among which two are seldom equal by chance


@dataclass(frozen=True)
class _Shared:
    """The rows that share their value of a column with another row of the same stratum."""

    column: Any
    ids: Array  # [row of the table]
    rows: Ints
    groups: Any  # their amounts, grouped by id and stratum; the people come first
    is_apart: bool  # whether the rows of some group are at different places

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.ids[self.rows]))


def with_parts_merged(sheet: Sheet, placed: Bools) -> Sheet | None:
    """Return the sheet with each region's parts at one place, and with counts that can be added.

    The result is None if no region has parts.
    """
    if sheet.keys.id is False or sheet.keys.parts is False:
        return None
    columns = list(candidates(sheet))
    known = {column.name for column in columns}
    others = [each for each in sheet.spare if sheet.keys.id is None and each.name not in known]
    columns += [each for each in others if is_code(each) and can_be_text(each)]
    unique = [each for each in columns if each[placed].is_unique]
    if sheet.strata:
        places = points_of(sheet)[placed]
        repeating = (each for each in columns if not each[placed].is_unique)
        unique = [each for each in repeating if tells_places_apart(ids_in(each[placed]), places)]
    own_ids = [each for each in unique if not is_row_number(each[placed].drop_duplicates())]
    has_own_code = any(map(is_code, own_ids))  # Then regions that share a name are told apart.
    if has_own_code and not _has_polygons(sheet):
        columns = [column for column in columns if is_code(column)]
    elif not own_ids or _has_polygons(sheet):
        columns += _unlabelled_codes([each for each in others if not is_code(each)], placed)
    distinct = {column.name: column[placed].nunique(dropna=False) for column in columns}
    columns = [column for column in columns if 1 < distinct[column.name] < placed.sum()]
    if not columns:
        return None
    amounts = pd.DataFrame(
        {
            role: _amount(sheet.columns[role])
            for role in ("population", "expected", "controls", "cases")
            if role in sheet.columns
        },
        index=range(placed.size),
    )
    points = points_of(sheet)
    # A province's code is shared too, so the column with the most values is tried first.
    columns.sort(key=lambda column: (-distinct[column.name], not is_code(column)))
    tried = (_shared(sheet, column, placed, points, amounts) for column in columns)
    shared_ids = [shared for shared in tried if shared is not None]
    given = sheet.keys.parts
    for shared in shared_ids:
        finding = _finding(sheet, shared, amounts[placed], unique, own_ids)
        if finding is None:
            continue
        if not (given or finding in ("repeated", "split")):
            raise _question(shared, finding, unique)
        return _merged(sheet, shared, placed, amounts, is_repeated=(given or finding) == "repeated")
    if has_own_code:
        shared_ids = [shared for shared in shared_ids if is_code(shared.column)]
    if given and shared_ids:
        return _merged(sheet, shared_ids[0], placed, amounts, is_repeated=given == "repeated")
    return None


def _has_polygons(sheet: Sheet) -> bool:
    return sheet.has_geometry and bool((sheet.frame.geom_type != "Point").all())


def _unlabelled_codes(columns: list[Any], placed: Bools) -> list[Any]:
    """Return a column of long whole numbers if the rows that share one agree in all such columns.

    Its header does not say that it holds codes, so it could also be a count that recurs by chance.
    """
    numeric = [each[placed] for each in columns if has_numeric_codes(each) and can_be_text(each)]
    for column in columns:
        own = next((each for each in numeric if each.name == column.name), None)
        if own is None or np.nanmedian(rough_numbers(own)) < 1000:
            continue
        if len(pd.concat(numeric, axis=1).drop_duplicates()) == own.nunique(dropna=False):
            return [column]
    return []


def _amount(column: Any) -> Array:
    """Return a column's numbers, with 0 for a blank and NaN for any other text."""
    return np.where(_is_blank(column), 0, rough_numbers(column))


def _is_blank(column: Any) -> Bools:
    return np.asarray(column.isna() | column.isin(["", "NA", "NULL"]))


def _shared(sheet: Sheet, column: Any, placed: Bools, points: Ints, amounts: Any) -> _Shared | None:
    ids = ids_in(column)
    labels = pd.DataFrame(dict(enumerate([ids, *map(ids_in, sheet.strata)])))
    group = labels.groupby(list(labels), sort=False).ngroup()[placed & (ids != "")]
    group = group[group.duplicated(keep=False)]
    is_apart = pd.Series(points).loc[group.index].groupby(group).transform("nunique") > 1
    if sheet.strata:  # Rows at one place may differ in a covariate that was not named.
        group = group[is_apart]
    if group.empty:
        return None
    rows = group.index.to_numpy()
    return _Shared(column, ids, rows, amounts.loc[rows].groupby(group), bool(is_apart.any()))


def _finding(
    sheet: Sheet, shared: _Shared, amounts: Any, unique: list[Any], own_ids: list[Any]
) -> str | None:
    """Say what the counts show of the rows that share an id.

    The result is "repeated" or "split" if they are parts, None if they are different regions, and
    otherwise a phrase for the question.
    """
    has_polygons = _has_polygons(sheet)
    is_coded, is_the_id = is_code(shared.column), shared.column is sheet.columns.get("id")
    are_told_apart = not is_coded and any(map(is_code, own_ids))
    if amounts.columns.empty:  # The counts are in another file.
        if are_told_apart or not is_the_id:
            return None
        is_plain = not shared.is_apart or (is_coded and has_polygons)
        return "split" if is_plain else "at different places"

    groups, people = shared.groups, amounts.columns[0]
    low, high, total = groups.min(), groups.max(), groups.sum()
    is_on_one = (high == total).all(axis=1) & (groups.count().min(axis=1) == groups.size())
    same_people = (low[people] == high[people]) & (high[people] > 0)
    is_copy = same_people & (low == high).all(axis=1)
    # Equal populations say little on a map where many other regions have equal ones too.
    regions = amounts[[people]].assign(id=shared.ids[amounts.index]).drop_duplicates()
    values = regions[people][regions[people] > 0]
    is_telling = same_people & high[people].map(values.value_counts()).eq(1)
    if values.nunique() >= _BEYOND_CHANCE and values.nunique() > len(values) / 2:
        is_telling = same_people
    is_telling = is_telling & (is_copy | (high[people] % 100 != 0))  # Round numbers recur.
    is_fine = len(set(shared.ids)) > len(set(points_of(sheet))) / 2

    if are_told_apart or (not (is_coded or is_the_id) and has_numeric_codes(shared.column)):
        # The column may be no id at all, and only a name or another count of the people.
        is_people = (rough_numbers(shared.column)[amounts.index] == amounts[people]).all()
        is_odd = is_telling.any() and is_copy.all() and amounts.shape[1] > 1 and not is_people
        return "with the same counts" if is_odd else None
    if not shared.is_apart:
        return "with the same place and counts" if is_telling.any() and is_copy.all() else None
    if is_telling.any() and (is_copy | is_on_one).all():
        is_round = (high[people][is_telling] % 100 == 0).all()
        is_by_chance = is_round and (bool(own_ids) or not high.iloc[:, 1:].to_numpy().any())
        is_varied = values.nunique() >= (3 if is_fine else _BEYOND_CHANCE)
        # Polygons can be united, but nothing shows which of several points is the region's.
        if has_polygons and is_varied and not is_by_chance:
            return "repeated"
        if is_fine or values.nunique() >= _BEYOND_CHANCE:
            return "at different places, with the same counts"
    # In a table of points with no other id, a code that recurs may just be mistyped.
    can_be_parts = (has_polygons and not own_ids) or (is_coded and (has_polygons or unique))
    if is_on_one.all() and total[people].any() and can_be_parts:
        return "split"
    if is_fine and is_telling.mean() >= (0.2 if is_coded else 0.5):
        return "at different places, with the same population"
    if is_fine and is_coded and _is_meant_to_be_unique(sheet, shared.column, own_ids, has_polygons):
        return "at different places"
    if is_fine and is_the_id and unique and not (own_ids or sheet.keys.parts):
        log.warning(
            "Rows that share the id %s are taken as different regions. If they are parts of one, "
            "give map.parts=split.",
            listing(shared.names, most=5),
        )
    return None


def _is_meant_to_be_unique(sheet: Sheet, code: Any, own_ids: list[Any], has_polygons: bool) -> bool:
    """Tell whether a code seems to be the region's own, and not that of an area around it."""
    if has_polygons:  # An island may well have a name of its own.
        return not any(map(is_code, own_ids))
    header = folded(code.name)
    if own_ids or re.search("zip|post|plz", header):
        return False
    return sheet.columns.get("id", code) is code or header in ("fips", "geoid")


def _question(shared: _Shared, how: str, unique: list[Any]) -> InputError:
    own = f"`id = {str(unique[0].name)!r}`" if unique else "a column of unique values with `id`"
    return InputError(
        f"repeated id in region {listing(shared.names)}, {how}, in column "
        f"{str(shared.column.name)!r}. If those rows are parts of one region, give `parts = "
        "'repeated'` where each has the whole region's counts, or `parts = 'split'` to add them "
        f"up. If they are different regions, name {own}, or number the rows with `id = false`. If "
        "they are strata, name them with `strata`."
    )


def _merged(
    sheet: Sheet, shared: _Shared, placed: Bools, amounts: Any, *, is_repeated: bool
) -> Sheet:
    columns = sheet.columns | {"id": shared.column}
    copies = _copies(shared) if is_repeated and not amounts.columns.empty else {}
    for role in columns.keys() & set(AMOUNT_ROLES):
        is_nothing = np.zeros(placed.size, bool)
        is_nothing[shared.rows] = _is_blank(columns[role].iloc[shared.rows])
        # A count that is blank on every part is missing, and is left to be refused.
        is_known = pd.Series(~is_nothing[shared.rows], shared.rows).groupby(shared.groups.ngroup())
        is_nothing[shared.rows] &= is_known.transform("any").to_numpy()
        is_nothing[shared.rows] |= copies.get(role, False)
        columns[role] = columns[role].astype(object).mask(is_nothing, 0)

    rows = np.flatnonzero(pd.Series(shared.ids).isin(shared.names) & placed)
    sizes = amounts.iloc[rows, :1].fillna(0).assign(area=0.0, id=shared.ids[rows])
    if "area" in columns:
        sizes["area"] = rough_numbers(columns["area"].iloc[rows])
    sizes = sizes.sort_values(list(sizes.columns[:-1]), ascending=False, kind="stable")
    largest = np.arange(placed.size)
    largest[sizes.index] = sizes.index.to_series().groupby(sizes["id"]).transform("first")
    for role in columns.keys() & {*axes_of(sheet), "group"}:
        columns[role] = columns[role].iloc[largest].set_axis(columns[role].index)
    frame = (
        _dissolved(sheet.frame, shared.ids, rows, largest) if sheet.has_geometry else sheet.frame
    )

    counts = "Counts that each part repeats are taken once" if is_repeated else "Counts are added"
    log.warning(
        "Rows with the same %r are taken as parts of one region, for %s (%s). %s. map.parts "
        "changes this.",
        str(shared.column.name),
        counted(len(shared.names), "region"),
        listing(shared.names, most=5),
        counts,
    )
    return replace(sheet, frame=frame, columns=columns)


def _copies(shared: _Shared) -> dict[str, Bools]:
    """Return, for each amount, which of the shared rows only repeat an earlier one."""
    groups = shared.groups
    is_equal = groups.transform("min") == groups.transform("max")
    is_later = groups.cumcount() > 0
    is_copy = is_equal.iloc[:, 0] & is_later
    # The population may be repeated and the cases split, or the other way round.
    copies = {role: is_copy.to_numpy() for role in is_equal if is_equal[role][is_copy].all()}
    return copies | {role: is_later.to_numpy() for role in is_equal if is_equal[role].all()}


def _dissolved(frame: Any, ids: Array, rows: Ints, largest: Ints) -> Any:
    """Give each of these rows the union of its region's polygons, or the largest part's point."""
    import shapely

    shapes = np.asarray(frame.geometry.array)
    merged = shapes[largest]
    for _, region in pd.Series(rows).groupby(ids[rows]):
        own = region.to_numpy()
        if (shapely.get_dimensions(shapes[own]) == 2).all():
            valid = shapely.make_valid(shapes[own], method="structure", keep_collapsed=False)
            merged[own] = shapely.union_all(valid)
    return frame.set_geometry(merged, crs=frame.crs)
