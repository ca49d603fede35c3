"""Fits the zones' quiet ranges to narrow lanes, of which a register holds the most.

A zone's quiet range is the counts with which it cannot reach a floor. A lane holds the count less
a known deduction, modulo 256 if it has 8 bits. If a zone expects 300 cases and 290 are deducted,
a lane that holds 25 means 315, or 59, or 571: the count is known if it is within 127 of 300.

It is, by induction. No quiet range extends beyond `reach` from expectation, so a count that
strays further is seen, and one more region moves it by at most `stride`. A data set that breaks
either limit is given up, and walked again in wider lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.walk.blocks import BLOCK


class Quiet(NamedTuple):
    """The counts that cannot reach a floor, as lanes hold them."""

    start: Ints  # [slot] of a chain's blocks, or [step] of a tree that branches
    width: Ints
    block_start: Ints  # [block] the same, of what is quiet in all the block's slots
    block_width: Ints
    expected: Ints  # [step] what a lane holds when its count is at expectation
    usual: Ints  # [region] its expected count, rounded
    deducted: Ints  # [region] from its count, as it enters a lane
    total: float  # that expectations are of
    half: int  # of the size of the lanes' type
    reach: int
    stride: int


def reach_and_stride(lane: Any, most: int) -> tuple[int, int]:
    """Of lanes of this type, for totals up to `most`. A zone varies more than a region does."""
    half = np.iinfo(lane).max // 2 + 1
    if most < half:  # no count can stray
        return half - 1, half - 1
    return half * 5 // 8, half * 3 // 8 - 3  # 3 is for the rounding of expectations


def in_lanes(
    lane: Any, steps: int, slots: int, usual: Ints, deducted: Ints, total: float, most: int
) -> Quiet:
    """Yet to be filled."""
    return Quiet(
        np.empty(slots, lane),
        np.empty(slots, lane),
        np.empty(slots // BLOCK + 1, lane),
        np.empty(slots // BLOCK + 1, lane),
        np.empty(steps, lane),
        usual,
        deducted,
        total,
        np.iinfo(lane).max // 2 + 1,
        *reach_and_stride(lane, most),
    )


@kernel
def fill(
    steps: Ints,
    classes: Ints,
    ranges: Ints,
    most: int,
    share: Floats,
    deductions: Ints,
    quiet: Quiet,
) -> None:
    """From each slot's step, its class, the class's (start, width), and the sum deducted."""
    block_start = block_stop = 0
    for slot in range(uint64(steps.size)):
        step = steps[slot]
        expected = int(quiet.total * share[step])
        first, width = ranges[classes[step], 0], ranges[classes[step], 1]
        start, stop = expected - quiet.reach, expected + quiet.reach + 1
        # An end that no count can pass is left wide, so as not to narrow the block's range.
        start = max(start, first) if first > 0 else start
        stop = min(stop, first + width) if first + width <= most else stop
        start, stop = start - deductions[step], stop - deductions[step]
        quiet.start[slot], quiet.width[slot] = start, max(stop - start, 0)
        quiet.expected[step] = expected - deductions[step]
        block, within = slot // uint64(BLOCK), slot % uint64(BLOCK)
        block_start = max(block_start, start) if within else start
        block_stop = min(block_stop, stop) if within else stop
        quiet.block_start[block] = block_start
        quiet.block_width[block] = max(block_stop - block_start, 0)


@inlined
def departure(quiet: Quiet, step: int, lane: Any) -> int:
    """How far from expectation the count is that a lane holds."""
    moved = np.int64(lane) - np.int64(quiet.expected[step]) + quiet.half
    return int((moved & (2 * quiet.half - 1)) - quiet.half)


@inlined
def within_stride(quiet: Quiet, counts: Ints) -> bool:
    furthest = int32(0)
    for region in range(counts.size):
        moved = int32(counts[region] - quiet.usual[region])
        furthest = max(furthest, max(moved, int32(-moved)))
    return bool(furthest <= quiet.stride)
