"""Tables with a row for each person, who is a case or a control."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.maps.formats.sheets import Sheet
from scanlab.readers.columns import folded, texts
from scanlab.readers.text import narrowed

_PAIRS = "0/1 0.0/1.0 no/yes n/y false/true f/t control/case negative/positive nein/ja non/oui"
_WORDS = {word: float(n) for pair in _PAIRS.split() for n, word in enumerate(pair.split("/"))}
_STATUS = r"(case|disease)?status|(is|case)(case|control)|outcome|diseased?|ill|sick|cc"


def is_case(column: Any) -> Floats | None:
    """[row] 1 or 0; None if the column holds anything else, but for a few odd values."""
    codes, distinct = column.factorize(use_na_sentinel=False)
    if len(distinct) > 12:
        return None
    with suppress(InputError):
        words = [narrowed(each).casefold() for each in texts(distinct.to_series(name=column.name))]
        values = np.array([_WORDS.get(word, np.nan) for word in words])
        is_count = any(re.fullmatch(r"[\d.]+", w) and w not in _WORDS for w in words)
        if {0, 1} <= set(values) and not is_count:
            return np.asarray(values[codes])
    return None


def status_of(column: Any) -> Floats:
    """Return 1 for each case and 0 for each control, and refuse any other value."""
    status = is_case(column)
    assert status is not None
    if np.isnan(status).any():
        row = int(np.isnan(status).argmax())
        raise InputError(
            f"column {column.name!r} holds {column.iloc[row]!r} in data row {row + 1:,}, which "
            "marks neither a case nor a control."
        )
    return status


def of_persons(sheet: Sheet, *, has_population_elsewhere: bool = False) -> Sheet | None:
    """With the column that tells cases from controls; None if the rows are not persons.

    Counts of a rare disease are also 0 or 1, so any sign of a population speaks against it.
    """
    if sheet.has_baseline or sheet.keys.cases is False:
        return None
    if sheet.keys.population is not False and any(
        re.search("^pop|population|expect|inhab|residents|atrisk", folded(each.name))
        for each in sheet.spare
    ):
        return None
    likely = [each for each in sheet.spare if re.fullmatch(_STATUS, folded(each.name))]
    for column in [sheet.columns["cases"]] if "cases" in sheet.columns else likely:
        is_count = folded(column.name).endswith(("count", "counts", "cases", "deaths", "observed"))
        if is_case(column) is not None and not (is_count and has_population_elsewhere):
            return sheet.using(cases=column)
    return None
