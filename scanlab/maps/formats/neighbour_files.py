"""Reads adjacency from a GAL file, from pairs, or from each region's list, as FleXScan has."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, about
from scanlab.maps.regions import Regions
from scanlab.readers.delimited import Line, declared_delimiter, split
from scanlab.readers.text import decoded, read_text

log = logging.getLogger(__name__)


def read_adjacency(path: Path, map: Regions, encoding: str | None) -> Ints:
    """[pair, 2]. Two regions are neighbours if either is listed as the other's."""
    text = read_text(path, encoding)
    with about(path):
        if path.suffix.lower() == ".gal":
            pairs = _by_id(list(_gal_pairs(list(split(text, " ")))), map, path)
        else:
            pairs = list(_listed_pairs(_lines(text, map), map))
        if not pairs:
            raise InputError("lists no neighbours.")
        positions = np.sort(map.positions([id for pair in pairs for id in pair]).reshape(-1, 2))
    return np.unique(positions[positions[:, 0] != positions[:, 1]], axis=0)


def _gal_pairs(lines: list[Line]) -> Iterator[tuple[str, str]]:
    """libpysal's reader would turn the id 06037 into a number."""
    if not lines:
        return
    header, rest, regions = lines[0].fields, iter(lines[1:]), 0
    for number, fields in rest:
        if len(fields) != 2 or not fields[1].isdecimal():
            raise InputError(f"line {number} should be an id and its number of neighbours.")
        neighbours = next(rest, Line(0, [])).fields if int(fields[1]) else []
        if len(neighbours) != int(fields[1]):
            raise InputError(
                f"line {number} promises {fields[1]} neighbours, and {len(neighbours)} follow."
            )
        regions += 1
        yield from ((fields[0], other) for other in [fields[0], *neighbours])
    if (promised := header[len(header) > 1]) != str(regions):
        raise InputError(f"its first line promises {promised} regions, and {regions} follow.")


def _by_id(pairs: list[tuple[str, str]], map: Regions, path: Path) -> list[tuple[str, str]]:
    """A GAL file may number the rows, from 1 or from 0."""
    listed = {one for one, _ in pairs}
    for first in (1, 0) if not all(id in map for id in listed) else ():
        by_row = dict(zip((str(n + first) for n in range(len(map))), map.ids, strict=True))
        are_ids = all(map.resembling(each) for each in by_row)  # that have lost their zeros
        if listed == by_row.keys() and not (
            are_ids and any(map.resembling(n) != by_row[n] for n in by_row)
        ):
            log.warning("%s is taken to number the map's rows, from %d.", path.name, first)
            return [(by_row[one], by_row.get(other, other)) for one, other in pairs]
    return pairs


def _lines(text: str, map: Regions) -> list[Line]:
    """Parted by the delimiter that shows the most ids, since the first line may be a title."""
    declared, text = declared_delimiter(text)

    def known(delimiter: str) -> int:
        with suppress(InputError):
            lines = islice(split(text, delimiter), 50)
            return sum(bool(map.resembling(id)) for _, fields in lines for id in fields if id)
        return 0

    marks = [mark for mark in "\t;,|" if mark in text]
    lines = split(text, declared or max([*marks, " "], key=known))
    return [Line(number, [decoded(id) for id in fields if id]) for number, fields in lines]


def _listed_pairs(lines: list[Line], map: Regions) -> Iterator[tuple[str, str]]:
    """The lines above the first that holds an id or starts with a number are titles."""
    is_data = [
        fields[0].isdecimal() or any(id in map or map.resembling(id) for id in fields)
        for _, fields in lines[:5]
    ]
    lines = lines[is_data.index(True) if any(is_data) else 1 :]
    heads = Counter(fields[0] for _, fields in lines)
    for number, fields in lines:
        if len(fields) != 2 and heads[fields[0]] > 1:
            raise InputError(
                f"line {number} should be the ids of two neighbours, and no more. Or else each "
                "region has one line, with its id and those of all its neighbours."
            )
    are_counted = any(len(f) > 2 for _, f in lines) and all(
        f[1:2] == [str(len(f) - 2)] for _, f in lines
    )
    for _, (own, *others) in lines:
        yield from ((own, other) for other in others[are_counted:] or [own])
