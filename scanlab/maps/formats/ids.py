"""Which column holds the ids, and which ids of two files are the same."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools, Ints
from scanlab.errors import InputError, listing
from scanlab.maps.formats.places import points_of
from scanlab.maps.formats.sheets import Sheet
from scanlab.readers.columns import folded, texts
from scanlab.readers.numbers import is_number, rough_numbers
from scanlab.readers.text import narrowed

log = logging.getLogger(__name__)

_LIKE_AN_ID = (r"fips|geoid|code|zip|zcta|tract|id\d*$|^id", "name|county|region|district|place")
_LIKE_A_CODE = _LIKE_AN_ID[0] + "|^cd|^cod|cod$|cdg|kod|^ags|insee|ibge|nuts"
_ONLY_ENDS_IN_ID = "centroid|covid"
_FEATURE_ID = (
    r"|objectid\d*|(ogc|orig|target)?fid\d*|[og]id|cartodbid|row(id|no|num|number)?|index|unnamed0"
)


def ids_in(column: Any) -> Array:
    return np.array(texts(column), object)


def candidates(sheet: Sheet, also: Sequence[str] = ()) -> Iterator[Any]:
    """Columns that may hold ids, the likeliest first; and any whose folded header is in `also`."""
    if "id" in sheet.columns:
        yield sheet.columns["id"]
    if sheet.keys.id is not None:
        return
    ranked = []
    for column in sheet.spare:
        header = folded(column.name)
        signs = [column.name == "" == sheet.frame.columns[0]]  # R's row names
        signs += [bool(re.search(pattern, header)) for pattern in _LIKE_AN_ID]
        signs += [header in also, not any(map(is_number, column.iloc[:20]))]
        if any(signs):
            ranked.append((signs.index(True), column))
    for _, column in sorted(ranked, key=lambda each: each[0]):
        if can_be_text(column):
            yield column


def can_be_text(column: Any) -> bool:
    """Tell whether a column is free of dates, lists and bytes of an unknown code page."""
    try:
        texts(column)
    except (InputError, TypeError):
        return False
    return True


def is_code(column: Any) -> bool:
    """Tell whether a column seems to hold codes, which unlike names are meant to be unique."""
    if re.search(_LIKE_A_CODE, re.sub(_ONLY_ENDS_IN_ID, "", folded(column.name))):
        return True
    return any(re.fullmatch(r"0\d+", str(cell)) for cell in column.iloc[:20])


def has_numeric_codes(column: Any) -> bool:
    """Tell whether a column starts with whole numbers of one width, but for a lost zero."""
    values = [likeness(str(each)) for each in column.iloc[:200]]
    widths = [len(each) for each in values if each.isdecimal()]
    return len(widths) > 0.8 * len(values) and (is_code(column) or bool(np.ptp(widths) <= 1))


def is_feature_id(column: Any) -> bool:
    """Tell whether a column has a header under which programs number the rows that they save."""
    if not re.fullmatch(_FEATURE_ID, folded(column.name)):
        return False
    numbers = rough_numbers(column.iloc[:20])
    # R's row names have no header, and may well be codes or names.
    return bool(np.isfinite(numbers).all() and (column.name != "" or numbers[0] <= 1))


def is_row_number(column: Any) -> bool:
    """Tell whether a column only numbers the rows, perhaps with some since deleted."""
    if is_feature_id(column) or folded(column.name) in ("globalid", "uuid", "guid"):
        return True
    numbers = rough_numbers(column)
    return bool((np.diff(numbers) > 0).all() and (numbers <= 2 * numbers.size).all())


def tells_places_apart(ids: Array, points: Ints) -> bool:
    """Tell whether the rows of each id are all at one place."""
    codes = pd.factorize(ids)[0]
    return bool((points == points[np.unique(codes, return_index=True)[1]][codes]).all())


def with_ids(sheet: Sheet, placed: Bools) -> tuple[Sheet, Array]:
    """The first column that never gives one id to two places. Failing any, rows are numbered."""
    for column in candidates(sheet):
        ids, is_usual = ids_in(column), column is sheet.columns.get("id")
        repeats = len(set(ids[placed])) < placed.sum()
        if not is_usual and ("" in ids[placed] or repeats != bool(sheet.strata)):
            continue
        if not repeats or tells_places_apart(ids[placed], points_of(sheet)[placed]):
            return sheet.using(id=column), ids
    if "id" in sheet.columns:
        return sheet, ids_in(sheet.columns["id"])
    if sheet.keys.id is None:
        log.warning("No column holds ids, so rows are numbered from 1. `id` names a column.")
    return sheet, numbered(points_of(sheet) if sheet.strata else np.arange(len(sheet.frame)))


def names_of_persons(sheet: Sheet) -> Array:
    """Return what to call each row in a message: its id, or else its number."""
    column = next(candidates(sheet), None)
    return numbered(np.arange(len(sheet.frame))) if column is None else ids_in(column)


def with_persons_places(sheet: Sheet) -> tuple[Sheet, Array]:
    """Persons at one point form a region, under the id of the first."""
    points = points_of(sheet)
    first = np.unique(points, return_index=True)[1]
    for column in candidates(sheet):
        ids = ids_in(column)
        if "" not in ids and len(set(ids)) >= first.size and tells_places_apart(ids, points):
            return sheet.using(id=column), ids[first][points]
    return sheet.without({"id"}), numbered(first)[points]


def numbered(rows: Ints) -> Array:
    return (rows + 1).astype(str).astype(object)


def likeness(id: str) -> str:
    """What is left of an id that a spreadsheet has taken for a number, or someone has retyped.

    >>> likeness("06037"), likeness("6037.0"), likeness("Doña  ANA")
    ('6037', '6037', 'doña ana')
    """
    if id.isascii() and id.isdecimal():  # This is the usual kind, and there may be a million.
        return id.lstrip("0") or "0"
    plain = " ".join(narrowed(id).casefold().split())
    number = re.fullmatch(r"0*(\d+)([.,]0+)?", plain)
    return number[1] if number else plain


def without_check_digit(id: str) -> str:
    """Drop the last digit of a long numeric code, and leave any other id as it is.

    >>> without_check_digit("2600054"), without_check_digit("011002"), without_check_digit("120")
    ('260005', '1100', '120')
    """
    found = re.fullmatch(r"0*([1-9]\d{3,})-?\d", likeness(id))
    return found[1] if found else id


def matched(theirs: Sequence[str], ours: Sequence[str]) -> Ints:
    """For each of their distinct ids, its place among ours, or -1."""
    exact, alike = {id: n for n, id in enumerate(ours)}, defaultdict(list)
    for id in ours:
        alike[likeness(id)].append(id)
    claimed = {id: id for id in theirs if id in exact}
    for id in (id for id in theirs if id not in exact and id):
        rivals = alike.get(likeness(id), [])
        if len(rivals) > 1:
            raise InputError(f"the id {id!r} could be any of {listing(rivals)}. Write it in full.")
        if rivals and (other := claimed.setdefault(rivals[0], id)) != id:
            raise InputError(
                f"both {other!r} and {id!r} could be {rivals[0]!r}. Write them in full."
            )
    place = {id: exact[own] for own, id in claimed.items()}
    return np.array([place.get(id, -1) for id in theirs], np.int64)
