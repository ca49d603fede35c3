"""Zones that a user lists in a file: a row a zone, its ids in a `regions` column."""

import re

from scanlab.errors import InputError
from scanlab.maps.map import Map


def positions(map: Map, listed: str) -> list[int]:
    """Ids are separated by semicolons or bars if there are any, else by commas or spaces."""
    separator = next((mark for mark in ("[;|]", ",") if re.search(mark, listed)), r"\s+")
    ids = [listed] if listed in map else [id.strip() for id in re.split(separator, listed)]
    if not any(ids):
        raise InputError("a row lists no regions.")
    return sorted({map.position(id) for id in ids if id})
