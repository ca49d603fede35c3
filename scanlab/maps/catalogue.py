"""The maps that a study can ask for by name."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from scanlab.errors import InputError, suggest

if TYPE_CHECKING:
    from scanlab.maps.map import Map


@dataclass(frozen=True)
class Entry:
    loader: str  # named, not imported: loaders need heavy libraries
    summary: str
    source: str


CATALOGUE = {
    "grid": Entry(
        "scanlab.maps.grid:grid",
        "30 × 30 equally populous cells on the unit square",
        "Generated.",
    ),
    "tokyo": Entry(
        "scanlab.maps.tokyo:tokyo",
        "103 municipalities of Tokyo and Kanagawa, deaths at ages 25 to 64 in 1990; km",
        "Nakaya, Fotheringham, Brunsdon & Charlton (2005), Statistics in Medicine 24:2695–2717; "
        "distributed with libpysal.",
    ),
}


def load(name: str, **options: int) -> "Map":
    if name not in CATALOGUE:
        raise InputError(f"{name!r} is not a catalogue map. {suggest(name, CATALOGUE)}")
    entry = CATALOGUE[name]
    map: Map = resolve_name(entry.loader)(**options)
    return replace(map, name=name, source=entry.source)
