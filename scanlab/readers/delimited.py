"""Splits text into rows of fields."""

import csv
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from scanlab.errors import InputError
from scanlab.readers.text import decoded

DELIMITERS = ",;\t| "


class Line(NamedTuple):
    number: int
    fields: list[Any]


def declared_delimiter(text: str) -> tuple[str | None, str]:
    """Excel's `sep=;` line, and the text with that line blanked."""
    found = re.match(r'\s*"?sep=(.)"?[,;\t]*$', text, re.I | re.M)
    return (found[1], text[found.end() :]) if found else (None, text)


def split(text: str, delimiter: str, quote: str = '"') -> Iterator[Line]:
    """The lines that are not blank. A space stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:  # the strict reader allows nothing after a closing quote
        text = re.sub(rf'(?m)(?<=[^"]") +(?={re.escape(delimiter)}|$)', "", text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True
    )
    tidy = lru_cache(1 << 16)(_unwrapped)  # which also keeps one copy of a value that recurs
    try:
        for row in reader:
            if "".join(row).strip():
                yield Line(reader.line_num, list(map(tidy, row)))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Is a quotation left open?") from None


def _unwrapped(field: str) -> str:
    """Without the ="06037" that keeps a spreadsheet from dropping the zero."""
    field = field.strip()
    return field[2:-1] if field.startswith('="') and field.endswith('"') else field


def split_any(text: str) -> list[Line]:
    """For files that may have no header: by the first delimiter that the first line holds."""
    delimiter, text = declared_delimiter(text)
    first = re.sub(r'"[^"]*"', "", text.lstrip("\n").partition("\n")[0]).strip()
    lines = split(text, delimiter or next((d for d in "\t;,|" if d in first), " "))
    return [Line(number, _without_blank_end(list(map(decoded, row)))) for number, row in lines]


def _without_blank_end(fields: list[str]) -> list[str]:
    while fields and not fields[-1]:
        fields.pop()
    return fields
