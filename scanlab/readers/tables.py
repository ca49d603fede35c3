"""Finds the table in a text file or a workbook, below any title and above any footnote."""

import logging
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd

from scanlab.errors import InputError, about, listing, suggest
from scanlab.readers import workbooks
from scanlab.readers.delimited import DELIMITERS, Line, declared_delimiter, split
from scanlab.readers.text import read_text

log = logging.getLogger(__name__)

_LINES_SEARCHED = 50
_NO_DELIMITER = "\x1f"  # for a table of one column
IsHeading = Callable[[object], bool]


def read_table(
    path: Path, is_heading: IsHeading, *, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Text stays text, so that ids such as 06037 and NA are as typed.

    The header is the line with the most headings. `attrs["delimiter"]` tells what parted them.
    """
    with about(path):
        if path.suffix.lower() in workbooks.SUFFIXES:
            delimiter, lines = None, _best_sheet(workbooks.read_sheets(path), sheet, is_heading)
        else:
            declared, text = declared_delimiter(read_text(path, encoding))
            delimiter = declared or _best_delimiter(text, is_heading)
            lines = list(split(text, delimiter))
        if not lines:
            raise InputError("the file is empty.")
        header, *rows = lines[_header(lines, is_heading)[1] :]
        if delimiter == " " and {len(row.fields) - len(header.fields) for row in rows} == {1}:
            header = Line(header.number, ["", *header.fields])  # R does not head its row names
        cells = [
            _fitted(row, header, strict=bool(delimiter)) for row in _without_notes(rows, header)
        ]
    table = pd.DataFrame(cells, columns=list(map(str, header.fields)), dtype=object)
    table.attrs["delimiter"] = delimiter
    return table


def _header(lines: Iterable[Line], is_heading: IsHeading) -> tuple[int, int]:
    """The number of headings in the likeliest header, and its place among the lines."""
    counts = [sum(map(is_heading, line.fields)) for line in islice(lines, _LINES_SEARCHED)]
    return (max(counts), counts.index(max(counts))) if counts else (0, 0)


def _best_delimiter(text: str, is_heading: IsHeading) -> str:
    start = "\n".join(text.split("\n", 4 * _LINES_SEARCHED)[: 4 * _LINES_SEARCHED])
    first = start.lstrip().partition("\n")[0].strip()
    if is_heading(first) and not set(first) & set(DELIMITERS):
        return _NO_DELIMITER
    headings = dict.fromkeys(DELIMITERS, 0)
    for delimiter in DELIMITERS:
        with suppress(InputError):
            headings[delimiter] = _header(split(start, delimiter), is_heading)[0]
    # Spaces also part the words of a title, so they count only where nothing else will do.
    if sum(headings[mark] > 1 for mark in DELIMITERS.strip(" ")):
        del headings[" "]
    return max(headings, key=lambda mark: (headings[mark], mark != " " and start.count(mark)))


def _best_sheet(
    sheets: dict[str, list[Line]], name: str | None, is_heading: IsHeading
) -> list[Line]:
    if name is not None:
        if name not in sheets:
            raise InputError(f"has no sheet {name!r}. {suggest(name, sheets)}")
        return sheets[name]
    headings = {title: _header(lines, is_heading)[0] for title, lines in sheets.items()}
    likely = [title for title, count in headings.items() if count >= 3]
    if len(likely) > 1:
        raise InputError(f"sheets {listing(likely)} all hold tables. Choose one with `sheet`.")
    return sheets[max(headings, key=headings.__getitem__)] if sheets else []


def _without_notes(rows: list[Line], header: Line) -> list[Line]:
    """A note is a sentence alone on a line, after the last row."""
    end = len(rows)
    while end and len(header.fields) > 1:
        filled = [str(field) for field in rows[end - 1].fields if field != ""]
        is_short = len(filled) < min(len(header.fields), 4)
        is_note = is_short and re.match(r"(?i)#|(source|note)s?\s*:", filled[0])
        if not (is_note or (len(filled) == 1 and re.search(r"\S+ \S+ \S|:", filled[0]))):
            break
        end -= 1
        log.warning("Line %d was taken for a note: %r.", rows[end].number, filled[0][:60])
    return rows[:end]


def _fitted(row: Line, header: Line, *, strict: bool) -> list[object]:
    """In text, a row of another length means that a value has moved to the wrong column."""
    width, fields = len(header.fields), row.fields
    named = max((place + 1 for place, name in enumerate(header.fields) if name != ""), default=0)
    if strict and (len(fields) < named or any(fields[named:])):
        raise InputError(
            f"line {row.number} has {len(fields)} fields, but the header on line {header.number} "
            f"has {named}. A value that holds the delimiter must be in double quotes."
        )
    return fields[:width] + [""] * (width - len(fields))
