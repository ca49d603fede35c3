"""Reads adjacency from a GAL file or from a list of pairs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, about
from scanlab.maps.regions import Regions
from scanlab.readers.delimited import Line, split, split_any
from scanlab.readers.text import read_text


def read_adjacency(path: Path, map: Regions, encoding: str | None) -> Ints:
    """[pair, 2]. Two regions are neighbours if either is listed as the other's."""
    text = read_text(path, encoding)
    with about(path):
        if path.suffix.lower() == ".gal":
            pairs = list(_gal_pairs(list(split(text, " "))))
        else:
            pairs = list(_listed_pairs(split_any(text), map))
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


def _listed_pairs(lines: list[Line], map: Regions) -> Iterator[tuple[str, str]]:
    has_header = lines and not any(
        field.isdecimal() or map.resembling(field) for field in lines[0].fields
    )
    for number, fields in lines[bool(has_header) :]:
        if len(fields) != 2:
            raise InputError(f"line {number} should be the ids of two neighbours, and no more.")
        yield fields[0], fields[1]
