"""The fast scan: one walk over the zones serves 64 data sets.

Only where a count leaves its zone's quiet range is a likelihood evaluated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.crossings import Workspace, advance
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.lanes import LANES, lowest_bit
from scanlab.kernels.likelihood import (
    Adjustment,
    Likelihood,
    beats,
    log_likelihood_ratio,
    score,
)
from scanlab.kernels.philox import region_keys
from scanlab.kernels.screening import Neighbourhoods
from scanlab.kernels.tree import Tree

_ONE = uint64(1)


class DataSets(NamedTuple):
    counts: Ints  # [replicate, region]
    total: Ints  # [replicate]
    salt: Ints  # [replicate] for breaking ties
    best_score: Floats  # [replicate] so far
    best_step: Ints  # [replicate]


class Pass(NamedTuple):
    """What one walk looks for."""

    tree: Tree
    roots: Ints  # whose zones are walked
    model: Likelihood
    adjustment: Adjustment
    quiet: Ints  # [step, 2] the start and width of the counts that cannot reach the floor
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
def _evaluate_log(task: Pass, data: DataSets, space: Workspace, entries: Any, active: Any) -> Any:
    """Update the best zones from the logged steps. Return the lanes that remain active."""
    for entry in range(entries):
        step, crossed = space.logged[entry, 0], space.logged[entry, 1] & active
        while crossed:
            lane = lowest_bit(crossed)
            crossed &= crossed - _ONE
            row, cases = space.batch[lane], int(space.logged_counts[entry, lane])
            llr = log_likelihood_ratio(task.model, step, cases, data.total[row])
            value = score(task.adjustment, step, llr)
            if beats(
                task.tree, data.salt[row], step, value, data.best_step[row], data.best_score[row]
            ):
                data.best_score[row], data.best_step[row] = value, step
                if value >= task.ceiling:
                    active ^= _ONE << lane
    return active


@apart
def _walk_roots(task: Pass, data: DataSets, space: Workspace, lanes: int, roots: Ints) -> None:
    """Walk the batch through these roots' zones."""
    tree, low = task.tree, task.model.low
    active = ~uint64(0) >> uint64(LANES - lanes)
    for root in roots:
        step, stop = tree.roots[root], tree.roots[root + 1]
        while active and step < stop:
            step, entries = advance(tree, task.quiet, low, space, step, stop)
            active = _evaluate_log(task, data, space, entries, active)


@kernel
def walk(task: Pass, data: DataSets, rows: Ints, space: Workspace) -> None:
    """Update the best zone of the data sets in `rows`."""
    for first in range(0, rows.size, LANES):
        lanes = min(LANES, rows.size - first)
        for lane in range(LANES):
            # Spare lanes repeat a data set, which keeps them as quiet as it is.
            space.batch[lane] = rows[first + min(lane, lanes - 1)]
            counts = data.counts[space.batch[lane]]
            for region in range(counts.size):
                space.counts[region, lane] = counts[region]
        _walk_roots(task, data, space, lanes, task.roots)


@kernel
def walk_screened(
    task: Pass,
    data: DataSets,
    rows: Ints,
    space: Workspace,
    near: Neighbourhoods,
    bounds: Floats,
    needed: Floats,
) -> None:
    """The same, but take to each root only the data sets whose bound reaches the LLR needed."""
    for turn, root in enumerate(task.roots):
        regions, lanes = near.regions[near.edges[root] : near.edges[root + 1]], 0
        for place in range(rows.size):
            row = rows[place]
            if bounds[root, row] >= needed[root] and data.best_score[row] < task.ceiling:
                space.batch[lanes] = row
                for region in regions:
                    space.counts[region, lanes] = data.counts[row, region]
                lanes += 1
            if lanes == LANES or (lanes and place == rows.size - 1):
                _walk_roots(task, data, space, lanes, task.roots[turn : turn + 1])
                lanes = 0
