"""Reads columns of numbers, written with a decimal point or with a decimal comma.

1,234 and 1.234 can each be read two ways. Another value in the column settles which, or else
another column. Where nothing does, the user is asked.
"""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from scanlab.arrays import Floats
from scanlab.errors import InputError

_COUNTS = ("population", "cases")
_ANGLES = ("longitude", "latitude")
_PATTERNS = {
    mark: re.compile(
        rf"""[+-]?
        ( ( \d+ | [1-9]\d{{0,2}} ([ '{other}]\d{{3}})+ | \d\d? ([{other}]\d\d)+ [{other}]\d{{3}} )
          ([{mark}]\d*)?  # after plain digits, groups of three, or the groups of India
        | [{mark}]\d+ )
        ([eE][+-]?\d+)?""",
        re.VERBOSE | re.ASCII,
    )
    for mark, other in [(".", ","), (",", ".")]
}
_LIKENESSES = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")


def _parsed(value: Any, mark: str) -> float | None:
    """
    >>> _parsed("1,234.5", "."), _parsed("1 234,5", ","), _parsed("1,5", ".")
    (1234.5, 1234.5, None)
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    text = str(value).strip().translate(_LIKENESSES)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[^\\d{mark}eE+-]", "", text).replace(",", "."))


def _readings(role: str, column: Any, names: Sequence[str], marks: str) -> dict[str, Floats]:
    """The column's values under each decimal mark that suits them all."""
    if column.dtype.kind in "iuf":
        return dict.fromkeys(marks, column.to_numpy(float, na_value=math.nan, copy=True))
    parsed = {mark: [_parsed(value, mark) for value in column] for mark in marks}
    readings = {mark: np.array(each, float) for mark, each in parsed.items() if None not in each}
    if not readings:
        row = min(parsed.values(), key=lambda each: each.count(None)).index(None)
        raise InputError(
            f"column {column.name!r} of region {names[row]!r} holds {column.iloc[row]!r}, which is "
            "not a number like the others."
        )
    if role in _ANGLES:
        return {
            mark: each for mark, each in readings.items() if (abs(each) <= 360).all()
        } or readings
    return readings


def numbers(
    columns: Mapping[str, Any],
    names: Sequence[str],
    decimal: str | None = None,
    delimiter: str | None = None,
) -> dict[str, Floats]:
    """By role. `names` are what to call the rows in a message."""
    readings = {
        role: _readings(role, column, names, decimal or ".,") for role, column in columns.items()
    }
    shown = {mark for each in readings.values() if len(each) == 1 for mark in each}
    found = {}
    for role, each in readings.items():
        first, last = each[min(each)], each[max(each)]
        differing = np.flatnonzero((first != last) & ~np.isnan(first))
        if differing.size == 0:
            found[role] = first
            continue
        example = str(columns[role].iloc[differing[0]])
        mark = next(iter(shown)) if len(shown) == 1 else _usual_mark(role, example, delimiter)
        if role == "population" and "." in example and shown != {","}:
            mark = None  # people come whole, so 12.345 beside 850 may well be thousands
        if mark is None:
            raise InputError(
                f"column {columns[role].name!r} of region {names[differing[0]]!r} holds "
                f"{example!r}, whose mark may be a decimal or a thousands separator. Give the map "
                "`decimal`: '.' or ','."
            )
        found[role] = each[mark]
    return found


def _usual_mark(role: str, example: str, delimiter: str | None) -> str | None:
    """Files parted by commas have decimal points; and only counts are often in thousands."""
    if "," in example:
        return "." if delimiter == "," and role in _COUNTS else None
    return None if delimiter == ";" and role in _COUNTS else "."
