"""Adds regions by falling height, those of equal height together.

A region's height is its rate, or for low rates minus that. With `max_radius` this is done among
the regions around each centre in turn.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.adaptive.ground import Ground, Zone, extended, fits, leads, llr_of, no_zone
from scanlab.kernels.contest import Best, DataSet, crown, data_set
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.lists import span

_ROUNDING = 1e-12  # heights this close, relatively, are equal
_OUTSIDE = -1


class Parts(NamedTuple):
    """The connected parts of a level set. Each has its sums at its root, which heads its chain."""

    above: Ints  # [region] towards its root; itself, for a root; or _OUTSIDE
    following: Ints  # [region] in its part's chain
    last: Ints  # [root] of its chain
    cases: Floats
    units: Ints
    people: Floats
    size: Ints
    key: Ints
    barred: Bools
    changed: Bools  # [root] since it was last scored


class Workspace(NamedTuple):
    parts: Parts
    chain: Ints
    ordered: Ints  # the neighbourhoods end to end, each by falling height
    filled: Ints  # [centre] how far in `ordered`


def workspace(ground: Ground) -> Workspace:
    regions = ground.keys.size
    above, following, last, units, size, chain, filled = np.full((7, regions), _OUTSIDE)
    (cases, people), (barred, changed) = np.empty((2, regions)), np.empty((2, regions), bool)
    key = np.empty(regions, uint64)
    parts = Parts(above, following, last, cases, units, people, size, key, barred, changed)
    return Workspace(parts, chain, np.empty(ground.nearby.regions.size, np.int64), filled)


@inlined
def _level_end(order: Ints, start: int, heights: Floats) -> int:
    """The place after the last region that is as high as the one at `start`."""
    height, end = heights[order[start]], start + 1
    while end < order.size and heights[order[end]] >= height - _ROUNDING * abs(height):
        end += 1
    return end


@apart
def _search_prefixes(
    order: Ints, centre: int, heights: Floats, ground: Ground, data: DataSet, best: Best
) -> None:
    zone, has_led = no_zone(), False
    while zone.size < order.size:
        for region in order[zone.size : _level_end(order, zone.size, heights)]:
            zone = extended(zone, region, ground, data)
        if not fits(zone, ground):
            break
        has_led |= leads(zone, llr_of(zone, ground, data), ground, data, best)
    if has_led:
        crown(best, data, order, centre)


@inlined
def _root(parts: Parts, region: int) -> int:
    while parts.above[region] != region:
        parts.above[region] = parts.above[parts.above[region]]
        region = parts.above[region]
    return region


@inlined
def _join(parts: Parts, one: int, another: int) -> int:
    """The root of the two together: that of the larger, which keeps the paths short."""
    if one == another:
        return one
    root, other = (one, another) if parts.size[one] > parts.size[another] else (another, one)
    parts.above[other] = root
    parts.following[parts.last[root]], parts.last[root] = other, parts.last[other]
    parts.cases[root] += parts.cases[other]
    parts.units[root] += parts.units[other]
    parts.people[root] += parts.people[other]
    parts.size[root] += parts.size[other]
    parts.key[root] += parts.key[other]
    parts.barred[root] |= parts.barred[other]
    parts.changed[root] = True
    return root


@inlined
def _enter(parts: Parts, region: int, ground: Ground, data: DataSet) -> None:
    """As a part of its own, which is then joined to those that it touches."""
    parts.above[region] = parts.last[region] = root = region
    parts.cases[region], parts.units[region] = data.counts[region], ground.units[region]
    parts.people[region], parts.key[region] = ground.people[region], ground.keys[region]
    parts.size[region], parts.barred[region], parts.changed[region] = 1, ground.barred[region], True
    for neighbour in ground.adjoining.regions[span(ground.adjoining, region)]:
        if parts.above[neighbour] != _OUTSIDE:
            root = _join(parts, root, _root(parts, neighbour))


@inlined
def _zone_at(parts: Parts, root: int) -> Zone:
    sums = parts.cases[root], parts.units[root], parts.people[root]
    return Zone(sums[0], sums[1], sums[2], parts.size[root], parts.key[root])


@apart
def _search_parts(
    order: Ints,
    centre: int,
    heights: Floats,
    ground: Ground,
    data: DataSet,
    space: Workspace,
    best: Best,
) -> None:
    parts, start, leader = space.parts, 0, -1
    while start < order.size:
        level = order[start : _level_end(order, start, heights)]
        for region in level:
            _enter(parts, region, ground, data)
        for region in level:
            root = _root(parts, region)
            zone = _zone_at(parts, root)
            is_due = parts.changed[root] and not parts.barred[root] and fits(zone, ground)
            if is_due and leads(zone, llr_of(zone, ground, data), ground, data, best):
                leader = root
            parts.changed[root] = False
        start += level.size
    if leader >= 0:  # chains only grow at their ends, so its own still follows it
        for place in range(best.size[data.row]):
            space.chain[place], leader = leader, parts.following[leader]
        crown(best, data, space.chain, centre)
    for region in order:
        parts.above[region] = _OUTSIDE


@inlined
def _order_neighbourhoods(order: Ints, ground: Ground, space: Workspace) -> None:
    """A region is near to just those centres that are near to it."""
    for centre in range(space.filled.size):
        space.filled[centre] = ground.nearby.start[centre]
    for region in order:
        for centre in ground.nearby.regions[span(ground.nearby, region)]:
            space.ordered[space.filled[centre]] = region
            space.filled[centre] += 1


@kernel
def search_levels(
    connected: bool,
    ground: Ground,
    counts: Floats,
    heights: Floats,
    orders: Ints,
    space: Workspace,
    best: Best,
) -> None:
    """The zones are the level sets' connected parts, or else the level sets whole.

    `orders` has for each data set the regions that may enter, by falling height.
    """
    is_local = ground.nearby.regions.size > 0
    for row in range(counts.shape[0]):
        data, order, centre = data_set(counts, row, ground.keys), orders[row], -1
        if is_local:
            _order_neighbourhoods(order, ground, space)
        for turn in range(ground.by_id.size if is_local else 1):
            if is_local:
                centre = ground.by_id[turn]
                order = space.ordered[ground.nearby.start[centre] : space.filled[centre]]
            if connected:
                _search_parts(order, centre, heights[row], ground, data, space, best)
            else:
                _search_prefixes(order, centre, heights[row], ground, data, best)
