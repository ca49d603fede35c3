"""Says in which section each version of SaTScan looks for a key. The table is `keys.toml`."""

import re
import tomllib
from collections import defaultdict
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import NamedTuple

Version = tuple[int, ...]

EARLIEST: Version = (5, 1, 0)
LATEST: Version = (10, 3, 2)
_LAST_MINOR = {5: 1, 6: 1, 7: 0, 8: 2, 9: 7, 10: 3}

# A key such as CaseFile-SourceSkip says how a file is laid out, and stands beside that file's key.
LAYOUT_ENDINGS = tuple(
    f"-Source{name}"
    for name in (
        "Type",
        "Delimiter",
        "Grouper",
        "Skip",
        "FirstRowHeader",
        "FieldMap",
        "LinelistFieldMap",
    )
)
_INPUT_FILE = (
    r"(Case|Control|Population)File#?|(Coordinates|Grid|MaxCirclePopulation|MultipleLocations)File|"
    r"(AdjustmentsByKnownRelativeRisks|LocationsNetwork)Filename"
)


class Place(NamedTuple):
    """A key, a section that holds it, and the first and last versions in which it does."""

    key: str
    section: str
    first: Version
    last: Version


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


def places_of(key: str) -> list[Place]:
    """Return every place that a key has had, in any letter case. An unknown key has none."""
    pattern = re.sub(r"^(dataset|polygon|\w+file)\d+", r"\1#", key.casefold())
    return _places().get(pattern, [])


def sections_of(key: str, version: Version) -> list[str]:
    """Return the sections in which a key is read, in a file of this version."""
    releases = [min(version, LATEST)[:2]]
    if releases == [(9, 1)]:
        # SaTScan 9.1 reads such a file by its own sections, but 10.3 reads it by the latest.
        # Neither gives it Gini clusters.
        if key.casefold() != "reportginiclusters":
            releases.append(LATEST[:2])
    elif releases[0][1] > _LAST_MINOR.get(releases[0][0], -1):
        releases = [LATEST[:2]]  # No such version was released, so SaTScan takes it as the latest.
    sections = [
        place.section
        for release in reversed(releases)
        for place in places_of(key)
        if place.first <= release <= place.last
    ]
    return list(dict.fromkeys(sections))


def nearest_key(key: str, version: Version) -> str | None:
    """Return the key of this version that an unknown key may be a misspelling of.

    >>> nearest_key("MonteCarloRep", LATEST), nearest_key("UseTheForce", LATEST)
    ('MonteCarloReps', None)
    """
    for match in get_close_matches(key.casefold(), _places(), n=5, cutoff=0.75):
        name = _places()[match][0].key.replace("#", "2")
        if sections_of(name, version):
            return name
    return None


@cache
def _places() -> dict[str, list[Place]]:
    """Read the table, and index it by key in lower case."""
    table = tomllib.loads(files("scanlab.study.satscan").joinpath("keys.toml").read_text("utf-8"))
    places = defaultdict(list)
    for section, lists in table.items():
        for versions, keys in lists.items():
            first, last = (
                tuple(map(int, each.split("."))) if each else LATEST[:2]
                for each in versions.split("-")
            )
            for key in keys.split():
                endings = LAYOUT_ENDINGS if re.fullmatch(_INPUT_FILE, key) else ()
                for name in (key, *(key + ending for ending in endings)):
                    places[name.casefold()].append(Place(name, section, first, last))
    return dict(places)
