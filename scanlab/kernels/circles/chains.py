"""Puts the regions around a centre in order, by the same rules as `windows.bounds.Reach`.

numpy sorts whole numbers fastest, so each region gets a ticket: the leading bits of its squared
distance, and then its turn. The bits that are lost matter far less than a tie's slack.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.jit import inlined, kernel

TURN_BITS = 17
_TURN = uint64((1 << TURN_BITS) - 1)
# A float's leading 16 bits cut each doubling of the squared distance into 16 rings.
_RING_SHIFT, _RINGS = uint64(48), 512


class Field(NamedTuple):
    """The regions, as circles meet them."""

    x: Floats
    y: Floats
    z: Floats  # zeros on a flat map
    widest: float  # no squared distance is greater
    slack: float  # distances are equal within this share of them
    rounding: float  # and this much more
    turn: Ints  # [region] its place in the order of equidistant regions
    in_turn: Ints  # [turn] the region
    place: Ints  # [region] where equidistant places enter one at a time; otherwise empty
    units: Ints  # [region] of the baseline
    keys: Ints  # [region]


class Limits(NamedTuple):
    people: Floats  # [region] infinite in one that no circle may hold
    most_people: float
    most_regions: int
    longest: float
    load: Floats  # [region] no circle is within the limits if its loads add up to over 1


class Chains(NamedTuple):
    """The circles of several centres, each in a slot: [slot, step] but for the first two."""

    centre: Ints
    length: Ints
    region: Ints  # that the step adds
    is_zone: Bools  # false part-way through a tie
    distance: Floats  # of that region
    people: Floats  # in the circle, as are the next two
    units: Ints
    key: Ints


class Scratch(NamedTuple):
    squares: Floats  # [region] its squared distance
    bits: Ints  # the same memory
    loads: Floats  # [ring]
    tickets: Ints


def empty_chains(slots: int, regions: int) -> Chains:
    kinds = np.uint32, bool, float, float, np.int64, uint64
    by_step = (np.empty((slots, regions), kind) for kind in kinds)
    return Chains(np.zeros(slots, np.int64), np.zeros(slots, np.int64), *by_step)


def scratch(regions: int) -> Scratch:
    squares = np.empty(regions)
    return Scratch(squares, squares.view(np.int64), np.empty(_RINGS), np.empty(regions + 1, uint64))


@inlined
def squared_distance(field: Field, one: int, other: int) -> float:
    x, y, z = field.x, field.y, field.z
    return float((x[one] - x[other]) ** 2 + (y[one] - y[other]) ** 2 + (z[one] - z[other]) ** 2)


@inlined
def beyond_ties(field: Field, distance: float) -> float:
    """A distance that no tie with this one reaches, even through others."""
    return distance * (1 + 1000 * field.slack) + 1000 * field.rounding


@inlined
def _overloading(field: Field, limits: Limits, work: Scratch) -> float:
    """A distance, a little more than need be, whose circle exceeds the limits."""
    first = max((np.float64(field.widest).view(np.int64) >> _RING_SHIFT) - (_RINGS - 1), 0)
    for ring in range(_RINGS):
        work.loads[ring] = 0.0
    for region in range(work.bits.size):
        ring = max((work.bits[region] >> _RING_SHIFT) - first, 0)
        work.loads[uint64(ring)] += limits.load[region]
    load = 0.0
    for ring in range(_RINGS):
        load += work.loads[ring]
        if load > 1 + 1e-9:
            return math.sqrt(np.int64((first + ring + 1) << _RING_SHIFT).view(np.float64))
    return math.inf


@kernel
def issue_tickets(field: Field, limits: Limits, centre: int, work: Scratch) -> int:
    """To all regions that a circle might hold, and the next ones out. Returns how many."""
    for region in range(work.squares.size):
        work.squares[region] = squared_distance(field, region, centre)
    reach = beyond_ties(field, min(_overloading(field, limits, work), limits.longest)) ** 2
    issued = uint64(0)
    for region in range(work.squares.size):
        work.tickets[issued] = uint64(work.bits[region]) & ~_TURN | field.turn[region]
        issued += uint64(work.squares[region] <= reach)
    return int(issued)


@inlined
def _mark_ties(field: Field, distance: Floats, is_zone: Bools) -> None:
    """Also gives a tie's regions the same distance."""
    for step in range(distance.size - 1):
        is_zone[step] = distance[step + 1] > distance[step] * (1 + field.slack) + field.rounding
    is_zone[distance.size - 1] = True
    for step in range(distance.size - 1):
        if not is_zone[step]:
            distance[step + 1] = distance[step]


@inlined
def _part_ties(field: Field, region: Ints, is_zone: Bools) -> None:
    """Equidistant places enter in turn. Only rounding can have put their tickets out of order."""
    for step in range(1, region.size):
        at = step
        while at and not is_zone[at - 1] and field.turn[region[at - 1]] > field.turn[region[at]]:
            region[at - 1], region[at] = region[at], region[at - 1]
            at -= 1
    for step in range(region.size - 1):
        if not is_zone[step]:
            is_zone[step] = field.place[region[step]] != field.place[region[step + 1]]


@inlined
def _add_up(field: Field, limits: Limits, chains: Chains, slot: int, steps: int) -> int:
    """As far as the limits allow. Returns the size of the largest circle."""
    people, units, key, length = 0.0, 0, uint64(0), 0
    for step in range(min(steps, limits.most_regions)):
        region = chains.region[slot, step]
        people += limits.people[region]
        if people > limits.most_people or chains.distance[slot, step] > limits.longest:
            break
        units, key = units + field.units[region], key + field.keys[region]
        chains.people[slot, step], chains.units[slot, step] = people, units
        chains.key[slot, step] = key
        length = step + 1 if chains.is_zone[slot, step] else length
    return length


@kernel
def link(
    field: Field, limits: Limits, work: Scratch, issued: int, chains: Chains, slot: int
) -> None:
    """Makes a chain from tickets that have been sorted."""
    region, distance = chains.region[slot, :issued], chains.distance[slot, :issued]
    for step in range(issued):
        region[step] = field.in_turn[work.tickets[step] & _TURN]
        distance[step] = work.squares[region[step]]
    for step in range(issued):
        distance[step] = math.sqrt(distance[step])
    _mark_ties(field, distance, chains.is_zone[slot])
    if field.place.size:
        _part_ties(field, region, chains.is_zone[slot])
    chains.length[slot] = _add_up(field, limits, chains, slot, issued)


@kernel
def first_clear(field: Field, centres: Ints, radii: Floats, barred: Ints) -> int:
    """The first of these circles that may hold no barred region, or their number if none does."""
    culprit = 0  # which is likely to be in the next circle too
    for circle in range(centres.size):
        for tried in range(barred.size + 1):
            if tried == barred.size:
                return circle
            distance = math.sqrt(squared_distance(field, barred[culprit], centres[circle]))
            if beyond_ties(field, distance) < radii[circle]:
                break
            culprit = culprit + 1 if culprit + 1 < barred.size else 0
    return centres.size
