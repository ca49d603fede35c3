"""Circles around each region's centroid (Kulldorff & Nagarwalla 1995)."""

import numpy as np

from scanlab.arrays import Floats
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds, Reach
from scanlab.windows.zones import MOST_STEPS, Zones, join, too_many


def circular_zones(map: Map, bounds: Bounds) -> Zones:
    zones = every_circle(map, bounds)[0]
    return zones if bounds.repeats else zones.distinct()


def estimated_circles(map: Map, reach: Reach) -> float:
    """A sample of centres tells at once what listing them all would take minutes to tell."""
    sample = np.unique(np.linspace(0, len(map) - 1, 64).astype(int))
    return len(map) * float(np.mean([reach.around(each)[0].size for each in sample]))


def refuse_too_many(map: Map, reach: Reach, bounds: Bounds, chains_a_centre: int = 1) -> None:
    if (estimate := chains_a_centre * estimated_circles(map, reach)) > MOST_STEPS:
        raise too_many(f"about {estimate:,.0f}", bounds.names())


def every_circle(map: Map, bounds: Bounds) -> tuple[Zones, Floats, Floats]:
    """A chain of circles per centre, repeats included, and the radii between which each lasts."""
    reach = Reach(map, bounds)
    refuse_too_many(map, reach, bounds)
    chains, radii = [], []
    for centre in range(len(map)):
        regions, distances = reach.around(centre)
        ends_a_tie = np.diff(distances) > 0
        chains.append((regions, np.arange(regions.size) - 1, ends_a_tie))
        radii.append(distances)
    inner, outer = [each[:-1] for each in radii], [each[1:] for each in radii]
    return join(len(map), chains), np.concatenate(inner), np.concatenate(outer)
