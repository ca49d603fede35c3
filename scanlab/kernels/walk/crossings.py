"""The innermost loops: they add up counts along the zones, 64 data sets at a time.

A step adds one region's counts to the running counts and compares them with the zone's quiet
range. Steps at which some count lies outside that range are logged for evaluation. A count below
the range wraps round to a large offset from its start, so one test covers both ends.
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
    raised,
    store,
    subtract,
)
from scanlab.kernels.likelihood import Likelihood
from scanlab.kernels.memory import prefetch
from scanlab.kernels.tree import Tree
from scanlab.kernels.walk.quiet import BLOCK, Quiet

_LOG_LENGTH = 64
_ONE, _BLOCK = uint64(1), uint64(BLOCK)


class Workspace(NamedTuple):
    counts: Ints  # [region, lane]
    path: Ints  # [size, lane] the counts in the current zone's ancestors; row 0 stays zero
    logged_counts: Ints  # [entry, lane]
    logged: Ints  # [entry, 2] the step, and a bit mask of the lanes that are not quiet
    batch: Ints  # [lane] the data set in each


def workspace(regions: int, largest_zone: int, dtype: Any) -> Workspace:
    entries = _LOG_LENGTH + BLOCK
    table = aligned_rows(regions + largest_zone + 1 + entries, dtype)
    counts, path, logged_counts = np.split(table, [regions, len(table) - entries])
    return Workspace(
        counts, path, logged_counts, np.empty((entries, 2), uint64), np.empty(LANES, uint64)
    )


@inlined
def _crossed(offsets: Any, width: Any, active: Any) -> Any:
    return at_least(offsets, width) & active if any_at_least(offsets, width) else uint64(0)


@inlined
def _log(space: Workspace, entries: Any, counts: Any, quiet: Ints, step: Any, active: Any) -> Any:
    """Log the step if an active lane is not quiet, and return the log's length."""
    crossed = _crossed(subtract(counts, quiet[step, 0]), quiet[step, 1], active)
    if not crossed:
        return entries
    store(space.logged_counts, entries, counts)
    space.logged[entries, 0], space.logged[entries, 1] = step, crossed
    return entries + _ONE


@inlined
def _over_block(
    region: Ints, blocks: Ints, counts: Ints, running: Any, step: Any, active: Any
) -> Any:
    """The counts after a block of steps, and the lanes that may not be quiet within it."""
    start, width = blocks[step // _BLOCK, 0], blocks[step // _BLOCK, 1]
    offsets = furthest = add(subtract(running, start), load(counts, region[step]))
    for later in range(1, BLOCK):
        offsets = add(offsets, load(counts, region[step + uint64(later)]))
        furthest = larger(furthest, offsets)
    return raised(offsets, start), _crossed(furthest, width, active)


@inlined
def _prepare_to_evaluate(tree: Tree, model: Likelihood, quiet: Quiet, step: Any) -> None:
    """On a large map an evaluation would otherwise spend most of its time waiting for memory."""
    prefetch(model.share, step)
    prefetch(model.log_odds, step)
    prefetch(model.log_rest, step)
    prefetch(quiet.expected, step)
    prefetch(tree.is_zone, step)


@inlined
def _along_chain(
    tree: Tree, model: Likelihood, quiet: Quiet, space: Workspace, step: Any, stop: Any, active: Any
) -> tuple[Any, Any]:
    """In a chain each step's parent is the one before, so the counts stay in registers."""
    region, size = tree.region, tree.size
    entries, running = uint64(0), load(space.path, size[step] - _ONE)
    while step < stop and entries < _LOG_LENGTH:
        block_end = (step // _BLOCK + _ONE) * _BLOCK
        if step % _BLOCK == 0 and block_end <= stop:
            after, doubtful = _over_block(region, quiet.blocks, space.counts, running, step, active)
            if not doubtful:
                running, step = after, block_end
                continue
        _prepare_to_evaluate(tree, model, quiet, step)
        while step < min(block_end, stop):
            running = add(running, load(space.counts, region[step]))
            entries = _log(space, entries, running, quiet.steps, step, active)
            step += _ONE
    store(space.path, size[step - _ONE], running)
    return step, entries


@inlined
def _through_branches(
    region: Ints, size: Ints, quiet: Quiet, space: Workspace, step: Any, stop: Any, active: Any
) -> tuple[Any, Any]:
    entries = uint64(0)
    while step < stop and entries < _LOG_LENGTH:
        running = add(load(space.path, size[step] - _ONE), load(space.counts, region[step]))
        store(space.path, size[step], running)
        entries = _log(space, entries, running, quiet.steps, step, active)
        step += _ONE
    return step, entries


@apart
def advance(
    tree: Tree, model: Likelihood, quiet: Quiet, space: Workspace, step: Any, stop: Any, active: Any
) -> tuple[Any, Any]:
    """Walk until `stop` or until the log is full. Return the next step and the log's length."""
    if tree.branches:
        return _through_branches(tree.region, tree.size, quiet, space, step, stop, active)
    return _along_chain(tree, model, quiet, space, step, stop, active)
