"""The fast scan: one walk over the zones serves 64 data sets.

A step adds one region's counts to the running counts and compares them with the zone's quiet
range. Only a data set whose count lies outside that range has its likelihood evaluated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.lanes import LANES, add, load, lowest_bit, outside, store
from scanlab.kernels.likelihood import (
    Adjustment,
    Likelihood,
    beats,
    log_likelihood_ratio,
    score,
)
from scanlab.kernels.philox import region_keys
from scanlab.kernels.tree import Tree

_ONE = uint64(1)


class DataSets(NamedTuple):
    counts: Ints  # [replicate, region]
    total: Ints  # [replicate]
    salt: Ints  # [replicate] for breaking ties
    best_score: Floats  # [replicate] so far
    best_step: Ints  # [replicate]


class Workspace(NamedTuple):
    counts: Ints  # [region, lane]
    path: Ints  # [size, lane] the counts in the current zone's ancestors; row 0 stays zero
    current: Ints  # [1, lane] the counts in the current zone


def workspace(regions: int, largest_zone: int, dtype: Any) -> Workspace:
    rows = regions + largest_zone + 2
    spare = np.zeros((rows + 1) * LANES, dtype)
    # Rows that straddle cache lines take twice as long to load.
    start = -spare.ctypes.data % 64 // spare.itemsize
    table = spare[start : start + rows * LANES].reshape(rows, LANES)
    return Workspace(table[:regions], table[regions:-1], table[-1:])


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
def _pack(counts: Ints, rows: Ints, lanes: Ints) -> None:
    for lane in range(rows.size):
        data_set = counts[rows[lane]]
        for region in range(data_set.size):
            lanes[region, lane] = data_set[region]


@inlined
def _next_crossing(tree: Tree, quiet: Ints, space: Workspace, step: Any, active: Any) -> Any:
    """Walk on to a zone where an active lane is not quiet. Return its step and those lanes."""
    running = load(space.current, 0)
    while step < uint64(tree.region.size):
        size = tree.size[step]
        if tree.branches or size == 1:
            running = load(space.path, size - _ONE)
        running = add(running, load(space.counts, tree.region[step]))
        if tree.branches:
            store(space.path, size, running)
        crossed = outside(running, quiet[step, 0], quiet[step, 1]) & active
        if crossed:
            store(space.current, 0, running)
            return step, crossed
        step += _ONE
    return step, uint64(0)


@inlined
def _consider(
    tree: Tree,
    model: Likelihood,
    adjustment: Adjustment,
    data: DataSets,
    row: Any,
    step: Any,
    cases: Any,
) -> None:
    value = score(adjustment, step, log_likelihood_ratio(model, step, cases, data.total[row]))
    if beats(tree, data.salt[row], step, value, data.best_step[row], data.best_score[row]):
        data.best_score[row], data.best_step[row] = value, step


@kernel
def walk(
    tree: Tree,
    model: Likelihood,
    adjustment: Adjustment,
    quiet: Ints,
    ceiling: float,
    data: DataSets,
    rows: Ints,
    space: Workspace,
) -> None:
    """Update the best zone of the data sets in `rows` from the zones that are not quiet.

    A data set drops out once its score reaches `ceiling`: a higher floor will suit it better.
    """
    for first in range(0, rows.size, LANES):
        batch = rows[first : first + LANES]
        _pack(data.counts, batch, space.counts)
        active = ~uint64(0) >> uint64(LANES - batch.size)
        step = uint64(0)
        while active and step < uint64(tree.region.size):
            step, crossed = _next_crossing(tree, quiet, space, step, active)
            while crossed:
                lane = lowest_bit(crossed)
                crossed &= crossed - _ONE
                row = batch[lane]
                _consider(
                    tree, model, adjustment, data, row, step, np.int64(space.current[0, lane])
                )
                if data.best_score[row] >= ceiling:
                    active ^= _ONE << lane
            step += _ONE
