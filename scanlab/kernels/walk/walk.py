"""The fast scan: one walk over the zones serves 64 data sets.

Only where a count leaves its zone's quiet range is a likelihood evaluated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.lanes import LANES, load, lowest_bit, store, subtract
from scanlab.kernels.likelihood import (
    Adjustment,
    Likelihood,
    beats,
    log_likelihood_ratio,
    score,
)
from scanlab.kernels.random.philox import region_keys
from scanlab.kernels.tree import Tree
from scanlab.kernels.walk.crossings import Workspace, advance
from scanlab.kernels.walk.quiet import Quiet, departure, within_stride
from scanlab.kernels.walk.screening import Neighbourhoods

_ONE, _TILE = uint64(1), uint64(256)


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
def _evaluate_log(task: Pass, data: DataSets, space: Workspace, entries: Any, active: Any) -> Any:
    """Update the best zones from the logged steps. Return the lanes that remain active."""
    for entry in range(entries):
        step, crossed = space.logged[entry, 0], space.logged[entry, 1] & active
        expected = int(task.quiet.total * task.model.share[step])
        while crossed:
            lane = lowest_bit(crossed)
            crossed &= crossed - _ONE
            row, excess = (
                space.batch[lane],
                departure(task.quiet, step, space.logged_counts[entry, lane]),
            )
            if abs(excess) > task.quiet.reach:
                data.strayed[row] = True
                active ^= _ONE << lane
            elif task.tree.is_zone[step] and _offer(task, data, row, step, expected + excess):
                active ^= _ONE << lane
    return active


@apart
def _walk_roots(task: Pass, data: DataSets, space: Workspace, lanes: Any, edges: Ints) -> None:
    """Walk the batch through the zones of consecutive roots, whose steps lie between `edges`."""
    tree, active = task.tree, uint64(0)
    for lane in range(lanes):
        active |= uint64(not data.strayed[space.batch[lane]]) << uint64(lane)
    for root in range(edges.size - 1):
        step, stop = edges[root], edges[root + 1]
        while active and step < stop:
            step, entries = advance(tree, task.model, task.quiet, space, step, stop, active)
            active = _evaluate_log(task, data, space, entries, active)


@inlined
def _lay_out(quiet: Quiet, data: DataSets, space: Workspace, lanes: int) -> None:
    """Transpose the batch's counts into lanes, a tile of regions at a time to stay in cache."""
    regions = uint64(len(space.counts))
    for first in range(uint64(0), regions, _TILE):
        for lane in range(uint64(lanes)):
            counts = data.counts[space.batch[lane]]
            for region in range(first, min(first + _TILE, regions)):
                space.counts[region, lane] = counts[region]
    for region in range(regions):
        deducted = space.counts.dtype.type(quiet.deducted[region])
        store(space.counts, region, subtract(load(space.counts, region), deducted))


@kernel
def walk(task: Pass, data: DataSets, rows: Ints, space: Workspace) -> None:
    """Update the best zone of the data sets in `rows`, or mark them as strayed."""
    for first in range(0, rows.size, LANES):
        lanes = min(LANES, rows.size - first)
        for lane in range(lanes):
            space.batch[lane] = row = rows[first + lane]
            data.strayed[row] = not within_stride(task.quiet, data.counts[row])
        _lay_out(task.quiet, data, space, lanes)
        _walk_roots(task, data, space, lanes, task.tree.roots)


@kernel
def walk_screened(
    task: Pass, data: DataSets, rows: Ints, space: Workspace, near: Neighbourhoods, doubtful: Ints
) -> None:
    """The same, but take to each root only the data sets that the screen left in doubt."""
    # Only trees that branch are screened, and nothing is deducted from their counts.
    for row in rows:
        data.strayed[row] = not within_stride(task.quiet, data.counts[row])
    for root in range(len(doubtful)):
        edges = task.tree.roots[root : root + 2]
        regions, lanes = near.regions[near.edges[root] : near.edges[root + 1]], np.int64(0)
        for word, marks in enumerate(doubtful[root]):
            while marks:
                row = rows[word * LANES + np.int64(lowest_bit(marks))]
                marks &= marks - _ONE
                if data.best_score[row] >= task.ceiling:
                    continue
                space.batch[lanes] = row
                for region in regions:
                    space.counts[region, lanes] = data.counts[row, region]
                lanes = (lanes + 1) % LANES
                if lanes == 0:
                    _walk_roots(task, data, space, np.int64(LANES), edges)
        _walk_roots(task, data, space, lanes, edges)
