"""Reads a user's table from a CSV file."""

import csv
import io
from pathlib import Path

import pandas as pd

from scanlab.errors import InputError
from scanlab.schema import read_text


def read_table(path: Path) -> pd.DataFrame:
    """Every field is read as text, so that ids such as 06037 and NA stay as typed."""
    text = read_text(path)
    try:
        header, *rows = _rows(text)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return pd.DataFrame(rows, columns=header, dtype=object)


def _rows(text: str) -> list[list[str]]:
    first_line = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    for row in reader:
        if not "".join(row).strip():
            continue
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"line {reader.line_num} has {len(row)} fields, but the header has "
                f"{len(rows[0])}. The header must be the first line."
            )
        rows.append(row)
    if not rows:
        raise InputError("the file is empty.")
    return rows
