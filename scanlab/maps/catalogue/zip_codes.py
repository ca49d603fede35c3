"""ZIP code areas, from the 1990 United States Census Gazetteer."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from scanlab.maps.regions import Regions


def wisconsin(file: Path) -> Regions:
    return _areas(file, digits=5, only_state="WI")


def us_zip3(file: Path) -> Regions:
    return _areas(file, digits=3)


def us_zip5(file: Path) -> Regions:
    return _areas(file, digits=5)


def _areas(file: Path, digits: int, only_state: str | None = None) -> Regions:
    """Rows that share their first digits are merged at their population-weighted centroid."""
    parts = defaultdict(list)
    with file.open(encoding="ascii", newline="") as lines:
        for _, code, state, _, west, north, people, _ in filter(None, csv.reader(lines)):
            if only_state in (None, state):
                parts[code[:digits]].append((-float(west), float(north), float(people)))
    ids = tuple(sorted(parts))
    x, y, population = np.array([_merged(parts[id]) for id in ids]).T.copy()
    return Regions(ids=ids, x=x, y=y, geographic=True, population=population)


def _merged(parts: list[tuple[float, float, float]]) -> tuple[float, float, float]:
    people = math.fsum(part[2] for part in parts)
    shares = [part[2] / people if people else 1 / len(parts) for part in parts]
    x, y = (
        math.fsum(s * part[axis] for s, part in zip(shares, parts, strict=True)) for axis in (0, 1)
    )
    return x, y, people
