"""Orders regions by falling rate; for low rates, by rising rate. An empty region comes last.

Each region gets a ticket: a whole number that is ordered as its rate is, with the region's index in
place of the last bits. Sorting those is several times as fast as sorting indices by rate.
"""

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.adaptive.ground import Ground
from scanlab.kernels.jit import inlined, kernel

_BITS = 20  # that hold the index, on any map
INDEX = (1 << _BITS) - 1
_STUB_INDEX = 1023
_ROUNDING = 1  # rates that differ by no more than this in the other bits, some 10⁻¹⁰, are equal
_LAST, _NEVER = 2046 << 52, 2047 << 52  # beyond the bits of any rate


def tickets_in_order(ground: Ground, counts: Floats) -> Ints:
    """[data set, place] of the regions that are not absent."""
    is_last = (ground.units == 0) & ground.model.low
    fixed = np.where(ground.absent, _NEVER, is_last * _LAST) | np.arange(ground.units.size)
    weights = (~ground.absent & ~is_last) / np.maximum(ground.units, 1)
    tickets, stubs = np.empty(counts.shape, np.int64), np.empty(counts.shape, np.int32)
    _issue(counts, weights, -1 if ground.model.high else 1, fixed, tickets, stubs)
    if ground.units.size > _STUB_INDEX:
        tickets.sort()
    else:  # stubs, being half as wide, sort three times as fast, and leave little to mend
        stubs.sort()
        _follow_stubs(stubs, np.empty_like(tickets[0]), tickets)
    return np.ascontiguousarray(tickets[:, : np.sum(~ground.absent)])


@kernel
def _issue(
    counts: Floats, weights: Floats, sign: int, fixed: Ints, tickets: Ints, stubs: Ints
) -> None:
    """The bits of positive floats, read as whole numbers, are in the floats' order."""
    for row in range(counts.shape[0]):
        for region in range(counts.shape[1]):
            bits = np.float64(counts[row, region] * weights[region]).view(np.int64)
            ticket = tickets[row, region] = (bits if sign > 0 else -bits) & ~INDEX | fixed[region]
            stubs[row, region] = (ticket >> 32) & ~_STUB_INDEX | region


@kernel
def _follow_stubs(stubs: Ints, unsorted: Ints, tickets: Ints) -> None:
    """An insertion sort, of tickets that come all but in order."""
    for row in range(stubs.shape[0]):
        own = tickets[row]
        for region in range(own.size):
            unsorted[region] = own[region]
        for place in range(own.size):
            ticket, slot = unsorted[stubs[row, place] & _STUB_INDEX], place
            while slot > 0 and own[slot - 1] > ticket:
                own[slot] = own[slot - 1]
                slot -= 1
            own[slot] = ticket


@inlined
def ends_a_level(tickets: Ints, place: int) -> bool:
    if place + 1 == tickets.size:
        return True
    return bool((tickets[place + 1] >> _BITS) - (tickets[place] >> _BITS) > _ROUNDING)
