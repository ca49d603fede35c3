"""The windows that a study can ask for by name."""

import logging
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np

from scanlab.errors import InputError, listing
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds
from scanlab.windows.zones import Zones

log = logging.getLogger(__name__)

# Named, not imported, so that a study loads only the libraries that its windows need.
WINDOWS = {
    "circular": "scanlab.windows.circular:circular_zones",
    "flexible": "scanlab.windows.flexible:flexible_zones",
    "elliptic": "scanlab.windows.elliptic:elliptic_zones",
}


def list_zones(window: str | None, map: Map, bounds: Bounds, **keys: Any) -> Zones:
    """`keys` are the window's own. With no window, they give the user's list of zones."""
    name = "scanlab.windows.listed:listed_zones" if window is None else WINDOWS[window]
    lister: Callable[..., Zones] = resolve_name(name)
    zones = lister(map, bounds, **keys)
    check_room(map, bounds, has_zones=len(zones) > 0)
    return zones


def check_room(map: Map, bounds: Bounds, *, has_zones: bool = True) -> None:
    people = bounds.people(map)
    too_large = np.flatnonzero(people > bounds.most_people(people))
    if not has_zones or too_large.size == len(map):
        raise InputError(f"no zone is within the bounds. Raise {bounds.names()}.")
    if too_large.size and not bounds.repeats:  # which are listed only after the distinct zones
        log.warning("Regions above max_share are in no zone: %s.", listing(map.ids_at(too_large)))
