"""The innermost loops: they add up counts along the zones, 64 data sets at a time.

A step adds one region's counts to the running counts and compares them with the zone's quiet
range. Steps at which some count lies outside that range are logged for evaluation.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Ints
from scanlab.kernels.jit import apart, inlined
from scanlab.kernels.lanes import LANES, add, any_at_least, at_least, load, store, subtract
from scanlab.kernels.tree import Tree

_LOG_LENGTH = 64
_ONE = uint64(1)


class Workspace(NamedTuple):
    counts: Ints  # [region, lane]
    path: Ints  # [size, lane] the counts in the current zone's ancestors; row 0 stays zero
    logged_counts: Ints  # [entry, lane]
    logged: Ints  # [entry, 2] the step, and a bit mask of the lanes that are not quiet
    batch: Ints  # [lane] the data set in each


def workspace(regions: int, largest_zone: int, dtype: Any) -> Workspace:
    rows = regions + largest_zone + 1 + _LOG_LENGTH
    spare = np.zeros((rows + 1) * LANES, dtype)
    # Rows that straddle cache lines take twice as long to load.
    start = -spare.ctypes.data % 64 // spare.itemsize
    table = spare[start : start + rows * LANES].reshape(rows, LANES)
    counts, path, logged_counts = np.split(table, [regions, rows - _LOG_LENGTH])
    return Workspace(
        counts, path, logged_counts, np.empty((_LOG_LENGTH, 2), uint64), np.empty(LANES, uint64)
    )


@inlined
def _from_start(counts: Any, quiet: Ints, step: Any, low: bool) -> Any:
    """A count below the quiet range wraps round to a large one, so one test covers both ends."""
    return subtract(counts, quiet[step, 0]) if low else counts


@inlined
def _logged(space: Workspace, entry: Any, counts: Any, quiet: Ints, step: Any, low: bool) -> bool:
    """Log the step if any count is not quiet."""
    offsets, width = _from_start(counts, quiet, step, low), quiet[step, 1]
    if not any_at_least(offsets, width):
        return False
    store(space.logged_counts, entry, counts)
    space.logged[entry, 0], space.logged[entry, 1] = step, at_least(offsets, width)
    return True


@inlined
def _along_chain(
    region: Ints, size: Ints, quiet: Ints, low: bool, space: Workspace, step: Any, stop: Any
) -> tuple[Any, Any]:
    """In a chain each step's parent is the one before, so the counts stay in registers."""
    entries, running = uint64(0), load(space.path, size[step] - _ONE)
    while step < stop:
        running = add(running, load(space.counts, region[step]))
        step += _ONE
        if _logged(space, entries, running, quiet, step - _ONE, low):
            entries += _ONE
            if entries == _LOG_LENGTH:
                break
    store(space.path, size[step - _ONE], running)
    return step, entries


@inlined
def _through_branches(
    region: Ints, size: Ints, quiet: Ints, low: bool, space: Workspace, step: Any, stop: Any
) -> tuple[Any, Any]:
    entries = uint64(0)
    while step < stop:
        running = add(load(space.path, size[step] - _ONE), load(space.counts, region[step]))
        store(space.path, size[step], running)
        step += _ONE
        if _logged(space, entries, running, quiet, step - _ONE, low):
            entries += _ONE
            if entries == _LOG_LENGTH:
                break
    return step, entries


@apart
def advance(
    tree: Tree, quiet: Ints, low: bool, space: Workspace, step: Any, stop: Any
) -> tuple[Any, Any]:
    """Walk until `stop` or until the log is full. Return the next step and the log's length."""
    # A constant in each call gives each loop its own copy, with no test of it inside.
    if tree.branches and low:
        return _through_branches(tree.region, tree.size, quiet, True, space, step, stop)
    if tree.branches:
        return _through_branches(tree.region, tree.size, quiet, False, space, step, stop)
    if low:
        return _along_chain(tree.region, tree.size, quiet, True, space, step, stop)
    return _along_chain(tree.region, tree.size, quiet, False, space, step, stop)
