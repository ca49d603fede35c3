"""Reads the cells of an Excel or OpenDocument workbook."""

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
_SIGNATURES = (b"PK", b"\xd0\xcf")  # of a zip file, and of Microsoft's older container


def is_workbook(path: Path) -> bool:
    """Some agencies export text under the name .xls."""
    if path.suffix.lower() != ".xls":
        return path.suffix.lower() in SUFFIXES
    start = read_bytes(path)[:200]
    if start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise InputError("is a web page with a workbook's name. Open it, and save it as .xlsx.")
    return start.startswith(_SIGNATURES)


def read_sheets(path: Path) -> dict[str, list[Line]]:
    """Each sheet's rows that are not blank. Numbers stay numbers."""
    content = io.BytesIO(read_bytes(path))
    try:
        sheets = (_with_openpyxl if path.suffix.lower() in SUFFIXES[:2] else _with_calamine)(
            content
        )
    except Exception as error:  # a damaged file fails in the zip, the XML or the library
        kind = "OpenDocument" if path.suffix.lower() == ".ods" else "Excel"
        raise InputError(f"is not a whole {kind} workbook ({described(error)}).") from None
    return {
        title: [Line(n, row) for n, row in enumerate(rows, 1) if any(each != "" for each in row)]
        for title, rows in sheets.items()
    }


def _with_calamine(content: io.BytesIO) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(content)
    return {
        title: [
            [each.strip() if isinstance(each, str) else each for each in row]
            for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        ]
        for title in book.sheet_names
    }


def _with_openpyxl(content: io.BytesIO) -> dict[str, list[list[Any]]]:
    """Which also tells how a number is shown."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
        return {s.title: [list(map(_value, row)) for row in s.iter_rows()] for s in book.worksheets}


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # an id, as the sheet shows it
    return cell.value.strip() if isinstance(cell.value, str) else cell.value
