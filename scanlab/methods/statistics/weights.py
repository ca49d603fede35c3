"""The prior weight of each zone, for the penalized scan, WALR and WALRS.

Uniform selection (Gangnon & Clayton 2004, section 2.2) picks a centre in proportion to its
area and then a radius uniformly, so the j-th circle around region i has weight
(aᵢ / A) (rᵢ,ⱼ₊₁ − rᵢ,ⱼ) / r_max. Circles with the same members add their weights.
"""

from pathlib import Path
from typing import Annotated

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError, about, listing
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import WindowKeys, file_unless
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.setting import Setting
from scanlab.windows.circular import every_circle
from scanlab.windows.listed import positions
from scanlab.windows.zones import Zones, key_of


class WeightedKeys(WindowKeys):
    weights: Annotated[str, file_unless("uniform", "equal")] = "uniform"
    """The zones' prior weights, for penalized, walr and walrs: uniform, equal, or a file."""


def prepare_weighted(map: Map, options: WeightedKeys) -> dict[str, Array]:
    """A method's zones, with a `weight` for each step. The weights sum to 1."""
    if options.secondary == "remove" and options.bounds.max_share is not None:
        raise InputError(
            "removing a cluster changes which zones are within max_share, and so their weights. "
            "Bound the window by max_radius or max_regions alone."
        )
    prepared = Method.prepare(map, options)
    zones = Zones.from_arrays(len(map), prepared)
    if options.weights == "equal":
        weights = zones.is_zone.astype(float)
    elif options.weights == "uniform":
        weights = _by_area(map, options, zones)
    else:
        weights = _from_file(map, options, zones, Path(options.weights))
    if not weights.any():
        raise InputError("every zone has weight 0.")
    return prepared | {"weight": weights / weights.sum()}


def _by_area(map: Map, options: WeightedKeys, zones: Zones) -> Floats:
    from scanlab.maps.outlines import areas

    if not options.has_circles or not options.max_radius:
        raise InputError(
            "this statistic weighs each circle by its range of radii, so it "
            "needs a circular window with max_radius. Or give weights = 'equal', or a file of them."
        )
    return _by_centre(map, options, zones, areas(map))


def _by_centre(map: Map, options: WeightedKeys, zones: Zones, of_centre: Floats) -> Floats:
    """Share each centre's weight among its circles: by radius, or equally if that is unbounded."""
    circles, radius, next_radius = every_circle(map, options.bounds)
    chain = np.cumsum(circles.parent < 0) - 1
    centre = circles.region[circles.parent < 0][chain]
    if options.max_radius:
        part = np.maximum(np.minimum(next_radius, options.max_radius) - radius, 0)
    else:
        part = 1 / np.bincount(chain, circles.is_zone)[chain]
    steps = zones.find(circles.key[circles.is_zone])
    return np.bincount(
        steps, (of_centre[centre] * part)[circles.is_zone], zones.region.size
    ).astype(float)


def _from_file(map: Map, options: WeightedKeys, zones: Zones, path: Path) -> Floats:
    """A `weight` for each `id` as a centre, or for each zone listed under `regions`."""
    from scanlab.readers.columns import find_columns, headings, texts
    from scanlab.readers.numbers import numbers
    from scanlab.readers.tables import read_table

    roles = {"id": "", "regions": "", "weight": "weights"}
    table = read_table(path, headings(roles))
    with about(path):
        columns = find_columns(table, roles, {})
        if "weight" not in columns or ("id" in columns) == ("regions" in columns):
            raise InputError("needs a column 'weight', and either 'id' or 'regions'.")
        names = texts(columns.get("id", columns.get("regions")))
        (values,) = numbers({"weight": columns["weight"]}, names).values()
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            raise InputError(f"negative or missing weight for {listing(np.array(names)[wrong])}.")
        if "id" in columns:
            if not options.has_circles:
                raise InputError("weights by centre need a circular window.")
            centres = map.positions(names)
            return _by_centre(
                map, options, zones, np.bincount(centres, values, len(map)).astype(float)
            )
        steps = zones.find(
            np.array([key_of(len(map), positions(map, name)) for name in names], np.uint64)
        )
        if (steps < 0).any():
            raise InputError(f"not a zone of the window: {listing(np.array(names)[steps < 0])}.")
        return np.bincount(steps, values, zones.region.size).astype(float)


def log_weights(setting: Setting) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(setting.prepared["weight"]))
