"""Grows a zone from each region, always by the neighbour that gives the largest LLR.

Of neighbours that give the same LLR a lot decides; but where that LLR is 0, the first by id is
taken. Two things spare most of the work, and change no result.

- The frontier is kept in order of expected cases. A neighbour that has no more cases than an
  earlier one, and expects more, cannot give a higher rate's LLR, and is passed over. For low rates
  all is reversed.
- Growth depends on the zone alone, so it ends at a zone that another start has already reached.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.adaptive.ground import Ground, Zone, extended, fits, leads, llr_of, no_zone
from scanlab.kernels.contest import Best, DataSet, crown, data_set, lot_of
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.lists import span

_INSIDE = -1
_REMEMBERED = 1 << 15  # zones


class Rule(NamedTuple):
    """The last two hold from a zone's third region on."""

    must_rise: bool = False  # growth ends when no neighbour raises the LLR
    least_links: int = 1  # that a neighbour needs to the zone
    most_linked: bool = False  # only the neighbours with the most links qualify


class Workspace(NamedTuple):
    links: Ints  # [region] to the zone, or _INSIDE
    frontier: Ints  # the zone's neighbours
    path: Ints  # its regions, as they were added
    near: Ints  # [region] the last start that had it within max_radius
    seen: Ints  # marks of zones that have been reached


def workspace(regions: int) -> Workspace:
    links, (frontier, path) = np.zeros(regions, np.int32), np.zeros((2, regions), np.uint32)
    near = np.full(regions, -1, np.int32)
    return Workspace(links, frontier, path, near, np.zeros(_REMEMBERED, uint64))


@inlined
def _sign(ground: Ground) -> int:
    return 1 if ground.model.high else -1


@inlined
def _enlist(region: int, width: int, ground: Ground, space: Workspace) -> None:
    """Put it in its place in a frontier of this width."""
    sign, frontier, place = _sign(ground), space.frontier, width
    while place and sign * ground.units[frontier[place - 1]] > sign * ground.units[region]:
        frontier[place] = frontier[place - 1]
        place -= 1
    frontier[place] = region


@inlined
def _admit(region: int, start: int, width: int, ground: Ground, space: Workspace) -> int:
    """Link the neighbours of a new member, and return the frontier's new width."""
    space.links[region] = _INSIDE
    for other in ground.adjoining.regions[span(ground.adjoining, region)]:
        is_far = ground.nearby.regions.size > 0 and space.near[other] != start
        if space.links[other] == _INSIDE or is_far or ground.absent[other]:
            continue
        if space.links[other] == 0:
            _enlist(other, width, ground, space)
            width += 1
        space.links[other] += 1
    return width


@inlined
def _links_needed(zone: Zone, frontier: Ints, rule: Rule, space: Workspace) -> int:
    needed = rule.least_links if zone.size > 1 else 1
    if rule.most_linked:
        for region in frontier:
            needed = max(needed, space.links[region])
    return needed


@inlined
def _qualifies(region: int, zone: Zone, needed: int, ground: Ground, space: Workspace) -> bool:
    has_room = zone.people + ground.people[region] <= ground.most_people
    return bool(space.links[region] >= needed and has_room)


@inlined
def _first_by_id(zone: Zone, frontier: Ints, needed: int, ground: Ground, space: Workspace) -> int:
    chosen, least = -1, ground.turn.size
    for place, region in enumerate(frontier):
        if ground.turn[region] < least and _qualifies(region, zone, needed, ground, space):
            chosen, least = place, ground.turn[region]
    return chosen


@inlined
def _choose(
    zone: Zone, frontier: Ints, rule: Rule, ground: Ground, data: DataSet, space: Workspace
) -> tuple[int, float]:
    """The place in the frontier of the best neighbour, or -1; and the LLR that it gives."""
    needed, sign = _links_needed(zone, frontier, rule, space), _sign(ground)
    chosen, top, top_lot = -1, -math.inf, uint64(0)
    # A high rate's LLR cannot rise without more cases.
    record = 0.0 if rule.must_rise and ground.model.high else -math.inf
    record_units, rounding = -ground.whole, ground.whole >> 40
    for place, region in enumerate(frontier):
        cases, units = sign * data.counts[region], ground.units[region]
        if cases < record or (cases == record and abs(units - record_units) > rounding):
            continue
        if not _qualifies(region, zone, needed, ground, space):
            continue
        record, record_units = cases, units
        larger = extended(zone, region, ground, data)
        llr, lot = llr_of(larger, ground, data), lot_of(larger.key, data)
        if llr > top + TIE or (llr >= top - TIE and lot < top_lot):
            chosen, top, top_lot = place, llr, lot
    if top == 0 and not rule.must_rise:  # no neighbour gives any evidence
        chosen = _first_by_id(zone, frontier, needed, ground, space)
    return chosen, top


@inlined
def _is_new(zone: Zone, data: DataSet, space: Workspace) -> bool:
    """A zone may be forgotten, which costs only time."""
    slot, mark = zone.key % uint64(_REMEMBERED), zone.key + uint64(data.row)
    is_new, space.seen[slot] = space.seen[slot] != mark, mark
    return bool(is_new)


@inlined
def _grow(
    start: int, rule: Rule, ground: Ground, data: DataSet, space: Workspace, best: Best
) -> None:
    zone, region, size, width, has_led = (
        extended(no_zone(), start, ground, data),
        start,
        0,
        0,
        False,
    )
    llr, is_local = llr_of(zone, ground, data), ground.nearby.regions.size > 0
    while fits(zone, ground) and not ground.barred[region]:
        if not (is_local or _is_new(zone, data, space)):
            break
        space.path[size], size = region, size + 1
        has_led |= leads(zone, llr, ground, data, best)
        width = _admit(region, start, width, ground, space)
        place, next_llr = _choose(zone, space.frontier[:width], rule, ground, data, space)
        if place < 0 or (rule.must_rise and next_llr <= llr + TIE):
            break
        region, llr, width = space.frontier[place], next_llr, width - 1
        for later in range(place, width):
            space.frontier[later] = space.frontier[later + 1]
        zone = extended(zone, region, ground, data)
    if has_led:
        crown(best, data, space.path, start)
    space.links[region] = 0
    for touched in (space.path[:size], space.frontier[:width]):
        for other in touched:
            space.links[other] = 0


@kernel
def grow_zones(rule: Rule, ground: Ground, counts: Floats, space: Workspace, best: Best) -> None:
    """The workspace must be new."""
    for row in range(counts.shape[0]):
        data = data_set(counts, row, ground.keys)
        for start in ground.by_id:
            if ground.nearby.regions.size:
                for region in ground.nearby.regions[span(ground.nearby, start)]:
                    space.near[region] = start
            if not ground.absent[start]:
                _grow(start, rule, ground, data, space, best)
