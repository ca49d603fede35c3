"""Finds the table in a text file or a workbook, below any title and above any footnote."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median_low

import pandas as pd

from scanlab.errors import InputError, about, listing, suggest
from scanlab.readers import workbooks
from scanlab.readers.dbase import read_dbase
from scanlab.readers.delimited import DELIMITERS, Line, declared_delimiter, split
from scanlab.readers.footers import without_footer, without_notes
from scanlab.readers.text import read_text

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
        if path.suffix.lower() == ".dbf":
            return read_dbase(path, encoding)
        if workbooks.is_workbook(path):
            delimiter, lines = None, _best_sheet(workbooks.read_sheets(path), sheet, is_heading)
        else:
            declared, text = declared_delimiter(read_text(path, encoding))
            text = without_footer(text, path)
            delimiter = declared or _best_delimiter(text, is_heading)
            lines = list(split(text, delimiter))
        if not lines:
            raise InputError("the file is empty.")
        header, *rows = lines[_header(lines, is_heading)[1] :]
        if delimiter == " " and {len(row.fields) - len(header.fields) for row in rows} == {1}:
            header = Line(header.number, ["", *header.fields])  # R does not head its row names
        rows = without_notes(rows, header, path)
        cells = [_fitted(row, header, strict=bool(delimiter)) for row in rows]
    table = pd.DataFrame(cells, columns=list(map(str, header.fields)), dtype=object)
    table.attrs["delimiter"] = delimiter
    return table


def _header(lines: Iterable[Line], is_heading: IsHeading) -> tuple[int, int]:
    """The number of headings in the likeliest header, and its place among the lines."""
    early = list(islice(lines, _LINES_SEARCHED))
    counts = [sum(map(is_heading, line.fields)) for line in early]
    if not any(counts):  # then it is the first that is as full as most
        widths = [sum(field != "" for field in line.fields) for line in early]
        least = max(median_low(widths) - 1, 2) if widths else 0
        return 0, next((n for n, each in enumerate(widths) if each >= least), 0)
    return max(counts), counts.index(max(counts))


def _is_regular(text: str, delimiter: str, is_heading: IsHeading) -> bool:
    """Whether it parts most rows into as many fields as the header, and into several."""
    with suppress(InputError):
        lines = list(split(text, delimiter))
        header, *rows = [len(line.fields) for line in lines[_header(lines, is_heading)[1] :]] or [0]
        return header > 1 and bool(rows) and median_low(rows) - header in (0, 1)
    return False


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
    regular = {mark for mark in DELIMITERS if _is_regular(start, mark, is_heading)}
    if any(headings[mark] > 1 for mark in DELIMITERS.strip(" ")) or (
        regular and " " not in regular
    ):
        del headings[" "]
    return max(headings, key=lambda m: (headings[m], m in regular, m != " " and start.count(m)))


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


def _fitted(row: Line, header: Line, *, strict: bool) -> list[object]:
    """In text, a row of another length means that a value has moved to the wrong column."""
    width, fields = len(header.fields), row.fields
    if len(fields) == width and header.fields[-1] != "":
        return fields
    named = max((place + 1 for place, name in enumerate(header.fields) if name != ""), default=0)
    if strict and (len(fields) < named or any(fields[named:])):
        raise InputError(
            f"line {row.number} has {len(fields)} fields, but the header on line {header.number} "
            f"has {named}. A value that holds the delimiter must be in double quotes."
        )
    return fields[:width] + [""] * (width - len(fields))
