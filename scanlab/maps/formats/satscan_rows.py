"""`Rows`: the fields of one of SaTScan's files, in SaTScan's order."""

from collections.abc import Container
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.errors import InputError, about, listing
from scanlab.maps.formats.keys import FileKeys, Layout
from scanlab.readers.columns import texts
from scanlab.readers.dbase import read_dbase
from scanlab.readers.delimited import Line, declared_delimiter, split
from scanlab.readers.footers import without_footer, without_notes
from scanlab.readers.numbers import is_number, numbers
from scanlab.readers.omissions import leave_out
from scanlab.readers.text import decoded, read_text

NO_DATE = "unspecified"
_LINES_SEARCHED = 30


class Rows:
    def __init__(
        self,
        path: Path,
        layout: Layout | None,
        keys: FileKeys,
        numeric: int,
        ids: Container[str] = (),
        *,
        has_coordinates: bool = False,
    ) -> None:
        """The field at `numeric` always holds a number. No title starts with one of the `ids`."""
        self.path, self._keys, self._numeric, self._ids = path, keys, numeric, ids
        self._has_coordinates = has_coordinates
        self.header: list[str] = []
        self._delimiter = layout.delimiter if layout else " "
        if layout is None and path.suffix.lower() == ".dbf":
            layout = Layout(format="dbase")
        with about(path):
            self._lines = self._guessed() if layout is None else self._laid_out(layout)
            for _, fields in self._lines:
                while fields and fields[-1] == "":
                    fields.pop()

    def __len__(self) -> int:
        return len(self._lines)

    @cached_property
    def width(self) -> int:
        """The number of fields, which must be the same on every line."""
        self.refuse_uneven_lines()
        return len(self._lines[0].fields) if self._lines else 0

    def refuse_uneven_lines(self) -> None:
        for number, fields in self._lines:
            if len(fields) != len(self._lines[0].fields):
                raise InputError(
                    f"{self.path}: line {number} has another number of fields than the first. "
                    "An id with a space must be in double quotes."
                )

    def longer_than(self, width: int) -> list[Line]:
        return [line for line in self._lines if len(line.fields) > width]

    def texts(self, column: int) -> list[str]:
        for number, fields in self._lines:
            if len(fields) <= column:
                raise InputError(f"{self.path}: line {number} needs at least {column + 1} fields.")
        found = [fields[column] for _, fields in self._lines]
        with about(self.path):
            tidy = {each: decoded(each) for each in set(found)}
        return [tidy[each] for each in found]

    def numbers(self, column: int, *, signed: bool = False) -> Floats:
        values, ids = pd.Series(self.texts(column), name=column + 1, dtype=object), self.texts(0)
        decimal, delimiter = self._keys.decimal, self._delimiter
        read = partial(numbers, {"" if signed else "cases": values}, ids, delimiter=delimiter)
        with about(self.path):
            try:  # SaTScan's own mark comes first
                (found,) = read(decimal or (None if delimiter == ";" else ".")).values()
            except InputError:
                (found,) = read(decimal).values()
            if not signed and (found < 0).any():
                raise InputError(f"a count is negative in {listing(np.array(ids)[found < 0])}.")
        return found

    def strata(self, first: int) -> list[tuple[str, ...]]:
        columns = [self.texts(column) for column in range(first, self.width)]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self)

    def _guessed(self) -> list[Line]:
        declared, text = declared_delimiter(read_text(self.path, self._keys.encoding))
        text = without_footer(text, self.path)
        start = "\n".join(text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED])
        self._delimiter = declared or max(" \t;,|", key=lambda mark: self._fitting(start, mark))
        lines = list(split(text, self._delimiter))
        if (first := self._first_row(lines)) > 0:
            self.header = lines[first - 1].fields
            leave_out(f"the heading of {self.path.name}, down to line {lines[first - 1].number}")
        return without_notes(lines[first:], lines[first], self.path) if lines else []

    def _is_row(self, line: Line) -> bool:
        fields = line.fields[: self._numeric + 1]
        is_cut = any(each.endswith((",", ";")) for each in fields)  # at the space after a comma
        return len(fields) > self._numeric and is_number(fields[-1]) and not is_cut

    def _is_place(self, line: Line) -> bool:
        return self._has_coordinates and self._is_row(line) and is_number(line.fields[1])

    def _is_named_place(self, line: Line, width: int) -> bool:
        """Tell a place from a title, where a name of any length may follow the coordinates."""
        if not self._is_place(line):
            return False
        return width > 3 or not (line.fields[1].isdecimal() or line.fields[2].isdecimal())

    def _fitting(self, text: str, delimiter: str) -> tuple[int, int]:
        """Count the places that a delimiter gives, and the most rows of one width.

        Places come first because the spaces of a name such as Census Tract 7 also give a row.
        """
        with suppress(InputError):
            rows = [line for line in split(text, delimiter) if self._is_row(line)]
            widths = [len(line.fields) for line in rows]
            return sum(map(self._is_place, rows)), max(map(widths.count, widths), default=0)
        return 0, 0

    def _first_row(self, lines: list[Line]) -> int:
        """Above it are titles and a header. What could be a faulty row is never taken for those."""
        early = list(islice(lines, _LINES_SEARCHED))
        widths = [len(list(filter(None, line.fields))) for line in early if self._is_row(line)]
        if not widths:
            return 0
        width, first = max(widths, key=widths.count), 0
        for place, line in enumerate(early):
            filled = list(filter(None, line.fields))
            if line.fields[0] in self._ids or (self._is_row(line) and len(filled) == width):
                break
            if self._is_named_place(line, width):
                break
            words = " ".join(filled).split()
            if (
                not any(map(is_number, filled))
                or len(words) > width + 2
                or words[0].startswith("#")
            ):
                first = place + 1
        return first

    def _laid_out(self, layout: Layout) -> list[Line]:
        if layout.format != "text":
            return self._from_table(layout)
        text = read_text(self.path, self._keys.encoding)
        text = "\n" * layout.skip + "".join(text.split("\n", layout.skip)[layout.skip :])
        lines = split(text, layout.delimiter, layout.quote)
        return [
            Line(line.number, _mapped(line, layout, layout.skip + count))
            for count, line in enumerate(lines, 1)
        ]

    def _from_table(self, layout: Layout) -> list[Line]:
        shapes: list[dict[str, str]] = []
        if layout.format == "dbase":
            table = read_dbase(self.path, self._keys.encoding)
        else:
            from scanlab.maps.formats.geometries import read_layer

            layer = read_layer(self.path, None, self._keys.encoding)
            if set(layer.geom_type) != {"Point"} and {"shapeX", "shapeY"} & set(
                layout.fields or ()
            ):
                raise InputError("shapeX and shapeY are read only from points.")
            table = layer.drop(columns=layer.active_geometry_name)
            # SaTScan gives each the other's coordinate, and files that work there rely on that.
            shapes = [
                {"shapeX": f"{p.y:f}", "shapeY": f"{p.x:f}"}
                for p in layer.geometry.representative_point()
            ]
        columns = (_as_text(table.iloc[:, n]) for n in range(table.shape[1]))
        return [
            Line(n, _mapped(Line(n, list(row)), layout, n, shapes[n - 1] if shapes else {}))
            for n, row in enumerate(zip(*columns, strict=True), 1)
        ]


def _as_text(column: Any) -> tuple[str, ...]:
    return texts(column.dt.strftime("%Y/%m/%d") if column.dtype.kind == "M" else column)


def _mapped(
    line: Line, layout: Layout, count: int, shape: dict[str, str] | None = None
) -> list[str]:
    if layout.fields is None:
        return line.fields
    words = {
        "oneCount": "1",
        "generatedId": f"location{count}",
        "unspecifiedPopDate": NO_DATE,
        "": "",
    }
    words |= shape or {}
    try:
        return [line.fields[f - 1] if isinstance(f, int) else words[f] for f in layout.fields]
    except IndexError:
        raise InputError(
            f"line {line.number} has {len(line.fields)} fields, too few for the field map. Is "
            f"{layout.delimiter!r} its delimiter?"
        ) from None
    except KeyError as error:
        raise InputError(f"the field {error} needs a shapefile.") from None
