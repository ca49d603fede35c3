"""The innermost loops: they add up counts along the zones, 64 data sets at a time.

A step adds one region's counts to the running counts and compares them with the zone's quiet
range. Steps at which some count lies outside that range are logged for evaluation. A count below
the range wraps round to a large offset from its start, so one test covers both ends.

Crossings come at random, so a branch on one would often be foreseen wrongly. Along chains they are
gathered as the bits of a mask instead.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Ints
from scanlab.kernels.jit import apart, inlined
from scanlab.kernels.lanes import (
    LANES,
    add,
    aligned_rows,
    any_at_least,
    at_least,
    larger,
    load,
    load_at,
    lowest_bit,
    masked,
    store,
    subtract,
)
from scanlab.kernels.tree import Tree
from scanlab.kernels.walk.blocks import BLOCK, Blocks
from scanlab.kernels.walk.layout import padded
from scanlab.kernels.walk.quiet import Quiet

RUN = uint64(64)  # of blocks or of logged steps: as many as there are bits in a mask
_ONE, _BLOCK = uint64(1), uint64(BLOCK)


class Workspace(NamedTuple):
    counts: Ints  # [region, lane] and then zeros
    # [size, lane] in a tree, the counts in the current zone's ancestors; row 0 stays zero.
    # [block, lane] along chains, the counts before each block of a run, and after the last.
    path: Ints
    active: Ints  # [1, lane] all ones while its data set is being walked
    logged_counts: Ints  # [entry, lane]
    logged_steps: Ints  # [entry]
    logged_lanes: Ints  # [entry] a bit mask of those that are not quiet
    batch: Ints  # [lane] the data set in each


def workspace(regions: int, largest_zone: int, dtype: Any) -> Workspace:
    rows = padded(regions), max(largest_zone, int(RUN)) + 1, 1, int(RUN)
    counts, path, active, logged = np.split(aligned_rows(sum(rows), dtype), np.cumsum(rows[:-1]))
    steps, lanes = np.empty((2, RUN), uint64)
    return Workspace(counts, path, active, logged, steps, lanes, np.empty(LANES, uint64))


@apart
def doubtful_blocks(blocks: Blocks, quiet: Quiet, space: Workspace, first: Any) -> Any:
    """A bit for each block of the run from `first` in which an active lane may not be quiet."""
    offset, counts, path = blocks.offset, space.counts, space.path
    running, active, doubtful = load(path, RUN), load(space.active, 0), uint64(0)
    for place in range(min(RUN, uint64(blocks.carried.size) - first)):
        block = first + place
        start, width = quiet.block_start[block], quiet.block_width[block]
        running = masked(running, blocks.carried[block])
        store(path, place, running)
        offsets = furthest = add(subtract(running, start), load_at(counts, offset[block * _BLOCK]))
        for later in range(1, BLOCK):
            offsets = add(offsets, load_at(counts, offset[block * _BLOCK + uint64(later)]))
            furthest = larger(furthest, offsets)
        running = add(offsets, start)
        doubtful |= uint64(any_at_least(masked(furthest, active), width)) << place
    store(path, RUN, running)
    return doubtful


@inlined
def log_blocks(
    blocks: Blocks, quiet: Quiet, space: Workspace, first: Any, doubtful: Any, active: Any
) -> tuple[Any, Any]:
    """Fill the log from a run's doubtful blocks. Return those left, and the entries that count."""
    entry, marks = uint64(0), uint64(0)
    while doubtful and entry < RUN:
        place = lowest_bit(doubtful)
        doubtful &= doubtful - _ONE
        running, block = load(space.path, place), first + place
        for later in range(BLOCK):
            slot = block * _BLOCK + uint64(later)
            running = add(running, load_at(space.counts, blocks.offset[slot]))
            lanes = at_least(subtract(running, quiet.start[slot]), quiet.width[slot]) & active
            store(space.logged_counts, entry, running)
            space.logged_steps[entry] = blocks.step[slot]
            space.logged_lanes[entry] = lanes
            marks |= uint64(lanes != 0) << entry
            entry += _ONE
    return doubtful, marks


@apart
def log_branches(
    tree: Tree, quiet: Quiet, space: Workspace, step: Any, stop: Any, active: Any
) -> tuple[Any, Any]:
    """Walk until `stop` or until the log is full. Return the next step, and the entries."""
    region, size, entry, marks = tree.region, tree.size, uint64(0), uint64(0)
    while step < stop and entry < RUN:
        running = add(load(space.path, size[step] - _ONE), load(space.counts, region[step]))
        store(space.path, size[step], running)
        offsets, width = subtract(running, quiet.start[step]), quiet.width[step]
        lanes = at_least(offsets, width) & active if any_at_least(offsets, width) else uint64(0)
        if lanes:
            store(space.logged_counts, entry, running)
            space.logged_steps[entry], space.logged_lanes[entry] = step, lanes
            marks |= _ONE << entry
            entry += _ONE
        step += _ONE
    return step, marks
