"""Picks columns out of a table by their usual names."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from scanlab.errors import InputError, listing, suggest
from scanlab.readers.tables import IsHeading
from scanlab.readers.text import decoded, narrowed

Synonyms = Mapping[str, str]  # by role, parted by spaces
Named = Mapping[str, str | Literal[False]]  # a column's header by role; False for none

# Remarks that change what the numbers are. Expected counts and populations may well be adjusted.
_NO_COUNT = (
    r"(?i)[(\[].*([%‰/]|\bper|rate|log|thousand|million|\b1?[,. ]?000)|"
    r"^(?!\W*(exp|pop)).*[(\[].*(adjust|standardi|\bratio\b|\b(s[mi]r|asr|dsr)\b)"
)


def _plain(header: object) -> str:
    return re.sub(r"[\W_]", "", narrowed(str(header)).replace("%", "percent")).casefold()


def folded(header: object) -> str:
    """Also without a remark in brackets, unless that changes what the numbers are.

    >>> folded(" Population (2020) "), folded("Region_ID"), folded("cases (per 100k)")
    ('population', 'regionid', 'casesper100k')
    >>> folded("Deaths (age-adjusted)"), folded("Expected (age-adjusted)")
    ('deathsageadjusted', 'expected')
    """
    header = narrowed(str(header))
    if re.search(_NO_COUNT, header):
        return _plain(header)
    return _plain(re.sub(r"\(.*\)|\[.*\]", "", header))


def headings(roles: Synonyms, renamed: Iterable[object] = ()) -> IsHeading:
    """Tells whether a field could head one of the columns sought."""
    known = {*roles, *" ".join(roles.values()).split(), *map(folded, renamed)} - {""}
    return lambda field: folded(field) in known


def has_column(frame: Any, name: str) -> bool:
    return _plain(name) in map(_plain, frame.columns)


def named_column(frame: Any, name: str, role: str) -> int:
    """The place of the column that a user named."""
    headers = [str(header) for header in frame.columns]
    for spelling in (str.strip, _plain):
        found = [place for place, each in enumerate(headers) if spelling(each) == spelling(name)]
        if len(found) > 1:
            raise InputError(f"more than one column is called {name!r}.")
        if found:
            return found[0]
    off = " To use none, give false." * (name.casefold() in ("", "none", "no", "off"))
    raise InputError(f"no column {name!r} for {role}. {suggest(name, headers)}{off}")


def find_columns(frame: Any, roles: Synonyms, renamed: Named) -> dict[str, Any]:
    """The column that plays each role, for those roles that have one."""
    for role in renamed.keys() - roles.keys():
        raise InputError(f"unknown key {role!r}. {suggest(role, roles)}")
    places = {
        role: named_column(frame, name, role) for role, name in renamed.items() if name is not False
    }
    free = {
        place: folded(header)
        for place, header in enumerate(frame.columns)
        if place not in places.values()
    }
    for role in (role for role in roles if role not in renamed):
        # Any one of several ids will do, and the likeliest come first. Amounts must not be guessed.
        synonyms = roles[role].split()
        for names in ([role], *([[name] for name in synonyms] if role == "id" else [synonyms])):
            found = [place for place, header in free.items() if header in names]
            if len(found) > 1:
                rivals = listing(frame.columns[found])
                raise InputError(f"columns {rivals} could each be {role}. Name one with `{role}`.")
            if found:
                places[role] = found[0]
                break
    return {role: frame.iloc[:, place] for role, place in places.items()}


def texts(column: Any) -> tuple[str, ...]:
    codes, distinct = column.factorize(use_na_sentinel=False)
    return tuple(np.array([_text(value, column.name) for value in distinct], object)[codes])


def _text(value: Any, column: str) -> str:
    if isinstance(value, str):
        return decoded(value.strip())
    if pd.isna(value):
        return ""
    if isinstance(value, datetime.date):
        raise InputError(f"column {column!r} holds the date {value}. Format the column as text.")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return decoded(str(value).strip())
