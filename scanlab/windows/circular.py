"""Circles around each region's centroid (Kulldorff & Nagarwalla 1995)."""

import numpy as np

from scanlab.arrays import Floats
from scanlab.maps.map import Map
from scanlab.windows.bounds import Bounds, Reach
from scanlab.windows.zones import MOST_STEPS, Zones, join, too_many


def circular_zones(map: Map, bounds: Bounds) -> Zones:
    return every_circle(map, bounds)[0].distinct()


def every_circle(map: Map, bounds: Bounds) -> tuple[Zones, Floats, Floats]:
    """A chain of circles per centre, repeats included, and the radii between which each lasts."""
    reach = Reach(map, bounds)
    # A sample of centres tells at once what listing them all would take minutes to tell.
    sample = np.unique(np.linspace(0, len(map) - 1, 64).astype(int))
    estimate = len(map) * np.mean([reach.around(centre)[0].size for centre in sample])
    if estimate > MOST_STEPS:
        raise too_many(f"about {estimate:,.0f}", bounds.names())
    chains, radii = [], []
    for centre in range(len(map)):
        regions, distances = reach.around(centre)
        ends_a_tie = np.diff(distances) > 0
        chains.append((regions, np.arange(regions.size) - 1, ends_a_tie))
        radii.append(distances)
    inner, outer = [each[:-1] for each in radii], [each[1:] for each in radii]
    return join(len(map), chains), np.concatenate(inner), np.concatenate(outer)
