"""Reads columns of numbers, written with a decimal point or with a decimal comma.

1,234 and 1.234 can each be read two ways. Another value in the column settles which, or else
another column. Where nothing does, the user is asked.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import repeat, takewhile
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Bools, Floats
from scanlab.errors import InputError
from scanlab.readers.text import narrowed

_COUNTS = ("population", "cases", "controls")
_ANGLES = ("longitude", "latitude")
_PATTERNS = {
    mark: re.compile(
        rf"""[+-]? (?!.*[{other}].*[eE])  # no groups go with an exponent
        ( ( \d+ | [1-9]\d{{0,2}} ([ '{other}]\d{{3}})+ | \d\d? ([{other}]\d\d)+ [{other}]\d{{3}} )
          ([{mark}]\d*)?  # after plain digits, groups of three, or the groups of India
        | [{mark}]\d+ )
        ([eE][+-]?\d+)?""",
        re.VERBOSE | re.ASCII,
    )
    for mark, other in [(".", ","), (",", ".")]
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_AS_PYTHON_WRITES = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_LIKENESSES = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")


def _parsed(value: Any, mark: str) -> float | None:
    """
    >>> _parsed("1,234.5", "."), _parsed("1 234,5", ","), _parsed("1,5", ".")
    (1234.5, 1234.5, None)
    """
    if mark == "." and isinstance(value, str) and _PLAIN.fullmatch(value):
        return float(value)  # This is the usual kind, and there may be millions.
    if not isinstance(value, str) and isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    text = narrowed(str(value)).strip().translate(_LIKENESSES)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(text.translate(_AS_PYTHON_WRITES[mark]))


def is_number(value: Any) -> bool:
    return any(_parsed(value, mark) is not None for mark in _PATTERNS)


def legible(column: Any) -> Bools:
    """[row] whether it holds a number."""
    if column.dtype.kind in "iuf":
        return np.asarray(column.notna())
    codes, distinct = column.factorize(use_na_sentinel=False)
    found = [not pd.isna(each) and is_number(each) for each in distinct.tolist()]
    return np.asarray(np.array(found, bool)[codes])


def rough_numbers(column: Any) -> Floats:
    """Return a column's numbers quickly, with NaN for other cells, and without asking.

    The decimal mark is guessed, so the values serve to compare rows and never enter a map.
    """
    if column.dtype.kind in "iuf":
        return np.asarray(column.to_numpy(float, na_value=math.nan))
    codes, distinct = column.factorize(use_na_sentinel=False)
    cells = np.asarray(distinct, object)
    values = np.array(pd.to_numeric(cells, errors="coerce"), float)
    odd = np.isnan(values)
    by_comma, by_point = (np.array([_parsed(c, mark) for c in cells[odd]], float) for mark in ",.")
    if np.isnan(by_comma).sum() > np.isnan(by_point).sum():
        values[odd] = np.where(np.isnan(by_point), by_comma, by_point)
    else:
        values[odd] = np.where(np.isnan(by_comma), by_point, by_comma)
    return np.asarray(values[codes])


def sum_of_legible(column: Any) -> float:
    """For a message."""
    values = (_parsed(value, ".") or _parsed(value, ",") or 0.0 for value in column)
    return math.fsum(value for value in values if math.isfinite(value))


def _readings(
    role: str, column: Any, names: Sequence[str] | Array, marks: str
) -> dict[str, Floats]:
    """The column's values under each decimal mark that suits them all."""
    if column.dtype.kind in "iuf":
        return dict.fromkeys(marks, column.to_numpy(float, na_value=math.nan, copy=True))
    codes, distinct = column.factorize(use_na_sentinel=False)
    distinct, readings = distinct.tolist(), {}
    for mark in marks:
        legible = list(takewhile(lambda n: n is not None, map(_parsed, distinct, repeat(mark))))
        if len(legible) == len(distinct):
            readings[mark] = np.array(legible, float)[codes]
    if not readings:
        wrong = [np.array([_parsed(v, mark) is None for v in distinct])[codes] for mark in marks]
        row = int(min(wrong, key=np.count_nonzero).argmax())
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
    names: Sequence[str] | Array,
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
