"""Reads the data sets that a user supplies: a row a replicate, a column a region."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scanlab.arrays import Array, Ints
from scanlab.errors import InputError, about, listing
from scanlab.generators.counts import first_problem
from scanlab.generators.keys import InMemory
from scanlab.maps.map import Map
from scanlab.readers.delimited import Line, split_any
from scanlab.readers.text import read_text
from scanlab.redaction import described

MOST_COUNTS = 200_000_000
Header = list[str] | None


def read_datasets(source: Path | InMemory, map: Map, *, bernoulli: bool) -> Ints:
    """[replicate, region] in the map's order."""
    with about("datasets" if isinstance(source, InMemory) else source):
        if isinstance(source, InMemory):
            header, values = source.ids, np.atleast_2d(source.values)
        else:
            header, values = _from_file(source, map)
        if values.ndim != 2 or values.size == 0 or values.dtype.kind not in "iuf":
            raise InputError("should hold a table of counts: a row a replicate, a column a region.")
        if values.size > MOST_COUNTS:
            raise InputError(f"holds {values.size:,} counts; the limit is {MOST_COUNTS:,}.")
        values = _in_map_order(header, values, map)
        if problem := first_problem(values, map, bernoulli=bernoulli):
            raise InputError(problem)
        return np.array(values, np.int32, order="C")


def _from_file(path: Path, map: Map) -> tuple[Header, Array]:
    binary = {".npy": _from_numpy, ".rda": _from_r, ".rdata": _from_r}
    if path.suffix.lower() not in binary:
        return _from_text(path, map)
    try:
        return binary[path.suffix.lower()](path)
    except InputError:
        raise
    except Exception as error:  # each reader fails in its own way
        raise InputError(f"cannot be read: {described(error)}") from None


def _from_numpy(path: Path) -> tuple[Header, Array]:
    return None, np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))


def _from_r(path: Path) -> tuple[Header, Array]:
    from scanlab.readers.r_files import read_r_objects

    tables = {name: each for name, each in read_r_objects(path).items() if np.ndim(each) == 2}
    if len(tables) != 1:
        raise InputError(f"should hold one matrix or data frame, not {listing(tables) or 'none'}.")
    (table,) = tables.values()
    names: Any = getattr(table, "columns", None)
    if hasattr(table, "dims") and table.dims[1] in table.coords:
        names = table[table.dims[1]].values
    return None if names is None else list(map(str, names)), np.asarray(table, float)


def _from_text(path: Path, map: Map) -> tuple[Header, Array]:
    lines = split_any(read_text(path))
    if not lines:
        raise InputError("the file is empty.")
    # `scanlab export` puts a quote before an id that a spreadsheet would run.
    first = [field if field in map else field.removeprefix("'") for field in lines[0].fields]
    header = first if _is_header(first[-len(map) :], lines[1:2], map) else None
    body = lines[bool(header) :]
    for number, fields in body:
        if len(fields) != len(body[0].fields):
            raise InputError(f"line {number} has {len(fields)} fields, unlike those before it.")
    # R leaves its column of row names out of the header, or gives it a blank name.
    unnamed = bool(header and body) and len(body[0].fields) == len(first) + 1
    named = bool(header) and len(first) == len(map) + 1 and first[0] not in map
    cells = [line.fields[named or unnamed :] for line in body]
    written = {cell for row in cells for cell in row}
    if any(cell.isdecimal() for cell in written) and any(re.search(r"\.000$", c) for c in written):
        raise InputError("holds both plain numbers and ones like 1.000. Write counts plainly.")
    try:
        values = np.array(cells, float)
    except ValueError as error:
        raise InputError(f"{error}. Counts should be plain numbers.") from None
    if header and body and values.shape[1] != len(header) - named:
        raise InputError(
            f"its header has {len(header)} fields, and its rows {len(body[0].fields)}."
        )
    return header and header[named:], values


def _is_header(fields: list[str], below: list[Line], map: Map) -> bool:
    """Ids may be numbers too. But they all differ, and they do not add up as counts do."""
    try:
        numbers = np.array(fields, float)
        totals = [np.array(line.fields[-len(map) :], float).sum() for line in below]
    except ValueError:
        return not all(re.fullmatch(r"[\d.eE+-]+", field) for field in fields)
    if len(set(fields)) < len(fields):
        return False
    known = sum(map.resembling(field.removesuffix(".0")) is not None for field in fields)
    unlike_counts = any(numbers.sum() > 5 * total + 100 for total in totals)
    return known > 0.7 * len(fields) or _is_numbering(fields) or unlike_counts


def _is_numbering(header: list[str]) -> bool:
    """As R and pandas name columns: V1, V2, … or 0, 1, …"""
    numbers = [re.sub("^[VX]", "", name) for name in header]
    return any(numbers == [str(n + start) for n in range(len(header))] for start in (0, 1))


def _in_map_order(header: Header, values: Array, map: Map) -> Array:
    by_id = header and (set(header) <= set(map.ids) or not _is_numbering(header))
    if header and by_id:
        positions = map.positions(header)
        if absent := sorted(set(map.ids) - set(header)):
            raise InputError(f"has no column for region {listing(absent)}.")
        values = values[:, np.argsort(positions)]
    if values.shape[1] != len(map):
        turned = " Its rows and columns may be swapped." if len(values) == len(map) else ""
        raise InputError(f"has {values.shape[1]} columns, and the map {len(map)} regions.{turned}")
    return values
