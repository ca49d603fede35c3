"""Reads a dBase table, through GDAL."""

import warnings
from pathlib import Path
from typing import Any

from scanlab.errors import InputError
from scanlab.readers.text import guessed, read_bytes
from scanlab.redaction import described


def read_dbase(path: Path, encoding: str | None) -> Any:
    import pyogrio

    # Without a .cpg file or a mark in its header, it names no code page.
    is_unmarked = read_bytes(path)[29:30] == b"\0" and not path.with_suffix(".cpg").exists()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on details that it has mended
            given = encoding or ("ISO-8859-1" if is_unmarked else None)
            table = pyogrio.read_dataframe(path, read_geometry=False, encoding=given)
    except Exception as error:
        raise InputError(f"is not a whole dBase table ({described(error)}).") from None
    if encoding or not is_unmarked:
        return table
    words = {*table.columns, *table.select_dtypes(exclude="number").to_numpy().flat}
    odd = [each for each in words if isinstance(each, str) and not each.isascii()]
    mended = dict(
        zip(odd, guessed("\0".join(odd).encode("latin-1"), path).split("\0"), strict=False)
    )
    return table.rename(columns=mended).map(lambda value: mended.get(value, value))
