"""Reads the cells of an Excel workbook."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from scanlab.errors import InputError
from scanlab.readers.delimited import Line
from scanlab.readers.text import read_bytes
from scanlab.redaction import described

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


def read_sheets(path: Path) -> dict[str, list[Line]]:
    """Each sheet's rows that are not blank. Numbers stay numbers."""
    import openpyxl

    if path.suffix.lower() not in SUFFIXES[:2]:
        raise InputError("this kind of workbook is not read. Save it as .xlsx or as CSV.")
    content = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            return {sheet.title: _lines(sheet) for sheet in book.worksheets}
    except Exception as error:  # a damaged file fails in the zip, the XML or openpyxl
        raise InputError(f"is not a whole Excel workbook ({described(error)}).") from None


def _lines(sheet: Any) -> list[Line]:
    sheet.reset_dimensions()  # some programs declare too few rows
    rows = ([_value(cell) for cell in row] for row in sheet.iter_rows())
    return [Line(n, row) for n, row in enumerate(rows, 1) if any(value != "" for value in row)]


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # an id, as the sheet shows it
    return cell.value.strip() if isinstance(cell.value, str) else cell.value
