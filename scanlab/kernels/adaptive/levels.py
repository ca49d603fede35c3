"""Adds regions in the order of their tickets, those of equal rate together.

With `max_radius` this is done among the regions around each centre in turn.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.adaptive.ground import Ground, Zone, fits, leads, llr_of
from scanlab.kernels.adaptive.prefixes import search_prefixes
from scanlab.kernels.adaptive.tickets import INDEX, ends_a_level
from scanlab.kernels.contest import Best, DataSet, crown, data_set
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.lists import span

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
    ordered: Ints  # the neighbourhoods' tickets, end to end
    filled: Ints  # [centre] how far in `ordered`


def workspace(ground: Ground) -> Workspace:
    regions = ground.keys.size
    above, following, last, units, size, filled = np.full((6, regions), _OUTSIDE)
    (cases, people), (barred, changed) = np.empty((2, regions)), np.empty((2, regions), bool)
    key, chain = np.empty(regions, uint64), np.empty(regions, np.uint32)
    parts = Parts(above, following, last, cases, units, people, size, key, barred, changed)
    return Workspace(parts, chain, np.empty(ground.nearby.regions.size, np.int64), filled)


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
    tickets: Ints, centre: int, ground: Ground, data: DataSet, space: Workspace, best: Best
) -> None:
    parts, start, leader = space.parts, 0, -1
    for place in range(tickets.size):
        _enter(parts, tickets[place] & INDEX, ground, data)
        if not ends_a_level(tickets, place):
            continue
        for ticket in tickets[start : place + 1]:
            root = _root(parts, ticket & INDEX)
            zone = _zone_at(parts, root)
            is_due = parts.changed[root] and not parts.barred[root] and fits(zone, ground)
            if is_due and leads(zone, llr_of(zone, ground, data), ground, data, best):
                leader = root
            parts.changed[root] = False
        start = place + 1
    if leader >= 0:  # chains only grow at their ends, so its own still follows it
        for place in range(best.size[data.row]):
            space.chain[place], leader = leader, parts.following[leader]
        crown(best, data, space.chain, centre)
    for ticket in tickets:
        parts.above[ticket & INDEX] = _OUTSIDE


@inlined
def _deal_to_neighbourhoods(tickets: Ints, ground: Ground, space: Workspace) -> None:
    """A region is near to just those centres that are near to it."""
    for centre in range(space.filled.size):
        space.filled[centre] = ground.nearby.start[centre]
    for ticket in tickets:
        for centre in ground.nearby.regions[span(ground.nearby, ticket & INDEX)]:
            space.ordered[space.filled[centre]] = ticket
            space.filled[centre] += 1


@kernel
def search_levels(
    connected: bool, ground: Ground, counts: Floats, tickets: Ints, space: Workspace, best: Best
) -> None:
    """The zones are the level sets' connected parts, or else the level sets whole.

    Each data set's tickets are in order.
    """
    is_local = ground.nearby.regions.size > 0
    for row in range(counts.shape[0]):
        data, own, centre = data_set(counts, row, ground.keys), tickets[row], -1
        if is_local:
            _deal_to_neighbourhoods(own, ground, space)
        for turn in range(ground.by_id.size if is_local else 1):
            if is_local:
                centre = ground.by_id[turn]
                own = space.ordered[ground.nearby.start[centre] : space.filled[centre]]
            if connected:
                _search_parts(own, centre, ground, data, space, best)
            else:
                search_prefixes(own, centre, ground, data, space.chain, best)
