"""Zones that a user lists, in the study file or in a file of their own."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import takewhile
from operator import eq
from pathlib import Path

import numpy as np

from scanlab.errors import InputError, about
from scanlab.maps.map import Map
from scanlab.readers.columns import find_columns, headings, texts
from scanlab.readers.delimited import declared_delimiter, split_any
from scanlab.readers.tables import read_table
from scanlab.readers.text import read_text
from scanlab.windows.bounds import Bounds
from scanlab.windows.zones import MOST_STEPS, Zones

_ROLES = {"regions": "members ids", "zone": "zoneid", "id": "region regionid"}


def positions(map: Map, listed: str) -> list[int]:
    """Ids are separated by semicolons or bars if there are any, else by commas or spaces."""
    separator = next((mark for mark in ("[;|]", ",") if re.search(mark, listed)), r"\s+")
    ids = [listed] if listed in map else [id.strip() for id in re.split(separator, listed)]
    if not any(ids):
        raise InputError("a row lists no regions.")
    return sorted(set(map.positions([id for id in ids if id]).tolist()))


def listed_zones(map: Map, bounds: Bounds, *, listed: str | Sequence[Sequence[str]]) -> Zones:
    with about(listed if isinstance(listed, str) else "zones"):
        members = _read(Path(listed), map) if isinstance(listed, str) else listed
        sets = {frozenset(map.positions(zone).tolist()) for zone in members}
        if not sets:
            raise InputError("lists no zones.")
        zones = _as_tree(len(map), sets)
    people = bounds.people(map)
    within = zones.sums(people) <= bounds.most_people(people)
    return zones.only(zones.is_zone & within & (zones.size <= (bounds.max_regions or len(map))))


def _read(path: Path, map: Map) -> Sequence[Sequence[str]]:
    """A column of `regions`; or columns `zone` and `id`; or no header, and a zone on each line."""
    if path.suffix.lower() != ".xlsx":
        text = declared_delimiter(read_text(path))[1]
        lines = [line for line in text.splitlines() if line.strip(', ;|"\t')]
        first = [field for line in lines[:50] for field in _ids_on(line, map)]
        if not any(field not in map and headings(_ROLES)(field) for field in first):
            return [_ids_on(line, map) for line in lines]
    columns = find_columns(read_table(path, headings(_ROLES)), _ROLES, {})
    if "regions" not in columns and not {"zone", "id"} <= columns.keys():
        raise InputError("needs a column 'regions', or the columns 'zone' and 'id'.")
    cells = texts(columns["regions" if "regions" in columns else "id"])
    names = texts(columns["zone"]) if "zone" in columns else range(len(cells))
    by_zone: dict[object, list[str]] = defaultdict(list)
    for name, cell in zip(names, cells, strict=True):
        if name == "":
            raise InputError(f"{cell!r} is in no zone. Name the zone in every row.")
        by_zone[name] += map.ids_at(positions(map, cell))
    return list(by_zone.values())


def _ids_on(line: str, map: Map) -> list[str]:
    return [line.strip()] if line.strip() in map else list(filter(None, split_any(line)[0].fields))


def _as_tree(regions: int, sets: set[frozenset[int]]) -> Zones:
    """With the commonest regions first, zones share the start of their paths."""
    uses = Counter(region for zone in sets for region in zone)
    paths = sorted(sorted(zone, key=lambda region: (-uses[region], region)) for zone in sets)
    region: list[int] = []
    parent: list[int] = []
    previous: list[int] = []
    ends, steps = [], [-1]
    for path in paths:
        shared = sum(takewhile(bool, map(eq, previous, path)))
        del steps[shared + 1 :]
        for added in path[shared:]:
            parent.append(steps[-1])
            steps.append(len(region))
            region.append(added)
        if len(region) > MOST_STEPS:
            raise InputError(f"the zones hold over {MOST_STEPS:,} regions in all. List fewer.")
        ends.append(steps[-1])
        previous = path
    is_zone = np.bincount(ends, minlength=len(region)) > 0
    return Zones(regions, np.array(region, np.int32), np.array(parent, np.int32), is_zone)
