"""Stable digests of definitions, and names that are safe in any path."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from scanlab.errors import printable
from scanlab.maps.map import Map


def digest(definition: Any) -> str:
    """Sixteen hexadecimal digits. Random streams are keyed by this, so it must never change.

    >>> digest({"seed": 1})
    'fbe47f6d82b435a8'
    """
    text = json.dumps(definition, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def map_digests(map: Map) -> dict[str, str]:
    """A digest of each field that a simulation's results can depend on."""
    digests = {"id": digest(map.ids), "coordinates": digest(map.geographic)}
    fields = ("x", "y", "population", "expected", "area", "adjacency")
    numbers = {field: getattr(map, field) for field in fields}
    if map.polygons is not None:
        import shapely

        numbers["polygons"] = shapely.get_coordinates(map.polygons)
    for field, values in numbers.items():
        if values is not None:
            digests[field] = hashlib.sha256(np.asarray(values, "<f8").tobytes()).hexdigest()[:16]
    return digests


def slug(name: str) -> str:
    """A harmless likeness of a user's name for something.

    >>> slug("../two towns")
    'two-towns'
    """
    return re.sub(r"[^\w.]+", "-", name, flags=re.ASCII)[:80].strip("._-") or "unnamed"


def phrase(name: str, swept: Mapping[str, object]) -> str:
    """What to call one step of a sweep.

    >>> phrase("circular", {"max_share": 0.5, "max_regions": None})
    'circular, max_share 0.5'
    """
    values = (f"{key} {spelled(value)}" for key, value in swept.items() if value is not None)
    return printable(", ".join([name, *values]))


def spelled(value: object) -> str:
    """As in a study file."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def short_names(paths: Sequence[object]) -> list[str]:
    """As much of the end of each path as tells them all apart.

    >>> short_names(["/x/a/counts.csv", "/x/b/counts.csv"])
    ['a/counts.csv', 'b/counts.csv']
    """
    parts = [PurePath(str(path)).parts for path in paths]
    for kept in range(1, max(map(len, parts))):
        if len(set(names := ["/".join(each[-kept:]) for each in parts])) == len(parts):
            return names
    return list(map(str, paths))
