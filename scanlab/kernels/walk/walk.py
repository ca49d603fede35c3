"""The fast scan: one walk over the zones serves 64 data sets.

Only where a count leaves its zone's quiet range is a likelihood evaluated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.jit import apart, as_int, inlined, kernel
from scanlab.kernels.lanes import LANES, load, lowest_bit, masked, store
from scanlab.kernels.likelihood import (
    Adjustment,
    Likelihood,
    beats,
    log_likelihood_ratio,
    score,
)
from scanlab.kernels.memory import prefetch
from scanlab.kernels.random.philox import region_keys
from scanlab.kernels.tree import Tree
from scanlab.kernels.walk.blocks import Blocks
from scanlab.kernels.walk.crossings import RUN, Workspace, doubtful_blocks, log_blocks, log_branches
from scanlab.kernels.walk.layout import Staging, stage, transpose
from scanlab.kernels.walk.quiet import Quiet, departure, within_stride
from scanlab.kernels.walk.screening import Neighbourhoods

_ONE = uint64(1)
_COUNTS_A_CACHE_LINE, _MOST_PREFETCHED = 16, 256


class DataSets(NamedTuple):
    counts: Ints  # [replicate, region]
    total: Ints  # [replicate]
    salt: Ints  # [replicate] for breaking ties
    best_score: Floats  # [replicate] so far
    best_step: Ints  # [replicate]
    strayed: Bools  # [replicate] too far from expectation for the lanes that it was walked in


class Pass(NamedTuple):
    """What one walk looks for."""

    tree: Tree
    model: Likelihood
    adjustment: Adjustment
    quiet: Quiet
    ceiling: float  # a data set that scores this much drops out: a higher floor suits it better


def data_sets(counts: Array) -> DataSets:
    """Data sets in which nothing has been found yet. Fractional counts are cut to whole ones."""
    rows = len(counts)
    data = DataSets(
        np.ascontiguousarray(counts, np.int32),
        np.empty(rows, np.int64),
        np.empty(rows, np.uint64),
        np.full(rows, -np.inf),
        np.full(rows, -1, np.int32),
        np.zeros(rows, bool),
    )
    _digest(data.counts, region_keys(counts.shape[1]).astype(np.uint32), data.total, data.salt)
    return data


@kernel
def _digest(counts: Ints, keys: Ints, total: Ints, salt: Ints) -> None:
    """Each data set's total, and its salt: the sum of count × key, in 32 bits."""
    for row in range(counts.shape[0]):
        cases, mixed = np.uint32(0), np.uint32(0)
        for region in range(counts.shape[1]):
            cases = np.uint32(cases + np.uint32(counts[row, region]))
            mixed = np.uint32(mixed + np.uint32(counts[row, region]) * keys[region])
        total[row], salt[row] = cases, mixed


@inlined
def _offer(task: Pass, data: DataSets, row: Any, step: Any, cases: int) -> bool:
    """Keep the zone if it is the data set's best yet. Tell whether that reaches the ceiling."""
    llr = log_likelihood_ratio(task.model, step, cases, data.total[row])
    value = score(task.adjustment, step, llr)
    if not beats(task.tree, data.salt[row], step, value, data.best_step[row], data.best_score[row]):
        return False
    data.best_score[row], data.best_step[row] = value, step
    return value >= task.ceiling


@inlined
def _evaluate_log(task: Pass, data: DataSets, space: Workspace, marks: Any, active: Any) -> Any:
    """Update the best zones from the log's marked entries. Return the lanes that remain active."""
    while marks:
        entry = lowest_bit(marks)
        marks &= marks - _ONE
        step, crossed = space.logged_steps[entry], space.logged_lanes[entry] & active
        expected = int(task.quiet.total * task.model.share[step])
        while crossed:
            lane = lowest_bit(crossed)
            crossed &= crossed - _ONE
            row = space.batch[lane]
            excess = departure(task.quiet, step, space.logged_counts[entry, lane])
            if abs(excess) > task.quiet.reach:
                data.strayed[row] = True
            elif not (task.tree.is_zone[step] and _offer(task, data, row, step, expected + excess)):
                continue
            active ^= _ONE << lane
            space.active[0, lane] = 0
    return active


@inlined
def _take_up(task: Pass, data: DataSets, rows: Ints, staged: Staging, space: Workspace) -> Any:
    """Lay out a batch of data sets. Return the lanes that can be walked."""
    active = uint64(0)
    store(space.active, 0, masked(load(space.active, 0), 0))
    for lane in range(rows.size):
        space.batch[lane] = row = rows[lane]
        fits = stage(task.quiet, data.counts[row], staged.by_lane[lane])
        data.strayed[row], space.active[0, lane] = not fits, -as_int(fits)
        active |= uint64(fits) << uint64(lane)
    transpose(staged, space.counts)
    return active


@inlined
def _prefetch_data_set(data: DataSets, rows: Ints, place: int) -> None:
    """The next batch comes from memory a little at a time, while this one is walked."""
    row, regions = as_int(rows[min(place, rows.size - 1)]), data.counts.shape[1]
    for region in range(0, min(regions, _MOST_PREFETCHED), _COUNTS_A_CACHE_LINE):
        prefetch(data.counts, row * regions + region)


@kernel
def walk_chains(
    task: Pass, data: DataSets, rows: Ints, space: Workspace, staged: Staging, blocks: Blocks
) -> None:
    """Update the best zone of the data sets in `rows`, or mark them as strayed."""
    for batch in range(0, rows.size, LANES):
        active, first = _take_up(task, data, rows[batch : batch + LANES], staged, space), uint64(0)
        while active and first < blocks.carried.size:
            _prefetch_data_set(data, rows, batch + LANES + as_int(first // RUN) % LANES)
            doubtful = doubtful_blocks(blocks, task.quiet, space, first)
            while doubtful:
                doubtful, marks = log_blocks(blocks, task.quiet, space, first, doubtful, active)
                active = _evaluate_log(task, data, space, marks, active)
            first += RUN


@apart
def _walk_steps(
    task: Pass, data: DataSets, space: Workspace, step: Any, stop: Any, active: Any
) -> None:
    while active and step < stop:
        step, marks = log_branches(task.tree, task.quiet, space, step, stop, active)
        active = _evaluate_log(task, data, space, marks, active)


@kernel
def walk_branches(
    task: Pass, data: DataSets, rows: Ints, space: Workspace, staged: Staging
) -> None:
    """The same, for a tree that branches."""
    for batch in range(0, rows.size, LANES):
        active = _take_up(task, data, rows[batch : batch + LANES], staged, space)
        _walk_steps(task, data, space, uint64(0), uint64(task.tree.region.size), active)


@inlined
def _walk_root(task: Pass, data: DataSets, space: Workspace, root: int, lanes: int) -> None:
    active = uint64(0)
    for lane in range(lanes):
        active |= uint64(not data.strayed[space.batch[lane]]) << uint64(lane)
    _walk_steps(task, data, space, task.tree.roots[root], task.tree.roots[root + 1], active)


@kernel
def walk_screened(
    task: Pass, data: DataSets, rows: Ints, space: Workspace, near: Neighbourhoods, doubtful: Ints
) -> None:
    """The same, but take to each root only the data sets that the screen left in doubt."""
    # Nothing is deducted from the counts of a tree that branches.
    for row in rows:
        data.strayed[row] = not within_stride(task.quiet, data.counts[row])
    for root in range(len(doubtful)):
        regions, lanes = near.regions[near.edges[root] : near.edges[root + 1]], as_int(0)
        for word, marks in enumerate(doubtful[root]):
            while marks:
                row = rows[word * LANES + as_int(lowest_bit(marks))]
                marks &= marks - _ONE
                if data.best_score[row] >= task.ceiling:
                    continue
                space.batch[lanes] = row
                for region in regions:
                    space.counts[region, lanes] = data.counts[row, region]
                lanes = (lanes + 1) % LANES
                if lanes == 0:
                    _walk_root(task, data, space, root, as_int(LANES))
        _walk_root(task, data, space, root, lanes)
