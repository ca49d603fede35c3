"""Sums of weight × likelihood ratio over zones, for WALR and WALRS under the Poisson model.

Every term counts, so none can be skipped as in the scan. A term is clipped at e⁷⁰⁰: the caller
redoes such a data set in logarithms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32

from scanlab.arrays import Floats, Ints
from scanlab.kernels.exponential import exp
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.lanes import LANES
from scanlab.kernels.likelihood import Likelihood, departs, log_likelihood_ratio
from scanlab.kernels.tree import Tree


class Batch(NamedTuple):
    """64 data sets, and the state of a walk over their zones."""

    counts: Ints  # [region, lane]
    total: Ints  # [lane]
    by_region: Floats  # [region, lane] the sum over the zones that hold the region
    path_region: Ints  # [size] the region added at each of the current zone's ancestors
    path_counts: Ints  # [size, lane]
    path_sums: Floats  # [size, lane] over each ancestor's subtree so far; row 0 is over all
    tabulated: Floats  # [lane] working space


def batch(counts: Ints, largest_zone: int) -> Batch:
    """Up to 64 data sets; the last is repeated to fill the lanes."""
    lanes = np.minimum(np.arange(LANES), len(counts) - 1)
    packed = np.ascontiguousarray(counts[lanes].T, uint32)
    depth = largest_zone + 1
    return Batch(
        packed,
        packed.sum(axis=0, dtype=uint32),
        np.zeros(packed.shape),
        np.zeros(depth, np.int64),
        np.zeros((depth, LANES), uint32),
        np.zeros((depth, LANES)),
        np.empty(LANES),
    )


@inlined
def _leave_subtrees(data: Batch, deepest: int, shallowest: int) -> None:
    """A finished subtree's sum goes to the region at its root, and to the subtree above."""
    for size in range(deepest, shallowest - 1, -1):
        done, above = data.path_sums[size], data.path_sums[size - 1]
        region = data.by_region[data.path_region[size]]
        for lane in range(LANES):
            region[lane] += done[lane]
            above[lane] += done[lane]


@inlined
def _fill_terms(model: Likelihood, step: int, log_weight: float, data: Batch, size: int) -> None:
    counts, terms, table = data.path_counts[size], data.path_sums[size], model.x_log_x
    # Look-ups do not vectorise, so they have a loop of their own.
    for lane in range(LANES):
        cases, total = counts[lane], data.total[lane]
        data.tabulated[lane] = table[cases] + table[uint32(total - cases)] - table[total]
    share, log_odds, log_rest = model.share[step], model.log_odds[step], model.log_rest[step]
    for lane in range(LANES):
        cases, total = np.float64(np.int32(counts[lane])), np.float64(np.int32(data.total[lane]))
        llr = data.tabulated[lane] - (cases * log_odds + total * log_rest)
        llr = llr if departs(model, cases, total * share) else 0.0
        terms[lane] = exp(llr + log_weight)


@kernel
def sum_terms(tree: Tree, model: Likelihood, log_weights: Floats, data: Batch) -> None:
    """Fill `by_region`, and the sum over all zones in `path_sums[0]`."""
    depth = 0
    for step in range(tree.region.size):
        size: Any = np.int64(tree.size[step])
        _leave_subtrees(data, depth, size)
        depth, data.path_region[size] = size, tree.region[step]
        above, here = data.path_counts[size - 1], data.path_counts[size]
        added = data.counts[tree.region[step]]
        for lane in range(LANES):
            here[lane] = above[lane] + added[lane]
        if log_weights[step] > -np.inf:
            _fill_terms(model, step, log_weights[step], data, size)
        else:
            data.path_sums[size][:] = 0.0
    _leave_subtrees(data, depth, 1)


@kernel
def sum_terms_through(
    tree: Tree,
    parent: Ints,
    model: Likelihood,
    log_weights: Floats,
    entries: Ints,
    counts: Ints,
    by_step: Floats,
    by_region: Floats,
) -> None:
    """Fill `by_region` from only the zones that hold one region, in one data set.

    Those zones are the subtrees at `entries`, the steps that add the region. `by_step` is
    working space.
    """
    total = int(counts.sum())
    for entry in entries:
        end = _fill_subtree_counts(tree, parent, entry, counts, by_step)
        for step in range(entry, end):
            llr = log_likelihood_ratio(model, step, int(by_step[step]), total)
            by_step[step] = llr + log_weights[step]
        subtree = by_step[entry:end]
        for place in range(subtree.size):
            subtree[place] = exp(subtree[place])
        for step in range(end - 1, entry, -1):
            by_region[tree.region[step]] += by_step[step]
            by_step[parent[step]] += by_step[step]
        step = entry
        while step >= 0:
            by_region[tree.region[step]] += by_step[entry]
            step = parent[step]


@inlined
def _fill_subtree_counts(tree: Tree, parent: Ints, root: Any, counts: Ints, by_step: Floats) -> Any:
    """The cases in each zone of a subtree. Returns the step after its last."""
    cases, step = 0, root
    while step >= 0:
        cases, step = cases + counts[tree.region[step]], parent[step]
    by_step[root], step = cases, root + 1
    while step < parent.size and tree.size[step] > tree.size[root]:
        by_step[step] = by_step[parent[step]] + counts[tree.region[step]]
        step += 1
    return step
