"""Sums of weight × likelihood ratio over zones, for WALR and WALRS under the Poisson model.

Every term counts, so none can be skipped as in the scan. But at one total a zone's term depends
on its count alone, and can be looked up. A term is clipped at e⁷⁰⁰: the caller redoes such a
data set in logarithms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32

from scanlab.arrays import Floats, Ints
from scanlab.kernels.exponential import exp
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.lanes import aligned_rows
from scanlab.kernels.likelihood import Likelihood, departs
from scanlab.kernels.memory import GATHERED, add_gathered, prefetch
from scanlab.kernels.tree import Tree

BATCH = 256  # enough data sets to share the cost of reading the table from memory
_STEPS_AHEAD = 4
_FLOATS_A_CACHE_LINE = 8
_MOST_TABULATED = 25_000_000


class Terms(NamedTuple):
    """Each zone's terms for its likely counts: the very bits that computing them gives."""

    least: Ints  # [step] the first count
    edges: Ints  # [step + 1] where the zone's entries begin: a 0, and then its terms
    values: Floats


class Batch(NamedTuple):
    """Data sets, one in each lane, and the state of a walk over their zones."""

    counts: Ints  # [region, lane]
    total: Ints  # [lane]
    by_region: Floats  # [region, lane] the sum over the zones that hold the region
    running: Ints  # [lane] the count in the current zone
    subtrees: Floats  # [slot, lane] sums over unfinished subtrees; row 0 is over all zones
    path: Ints  # [size, 2] the step of each of the current zone's ancestors, and its slot
    terms: Floats  # [lane] working space
    entries: Ints  # [lane] working space


def tabulate(model: Likelihood, log_weights: Floats, total: int | None) -> Terms:
    """The table is empty without a total, or if it would be too large."""
    mean = (total or 0) * model.share
    reach = 5 * np.sqrt(mean * (1 - model.share))
    least = np.maximum(mean - reach, 0).astype(int32)
    sizes = np.minimum(mean + reach + 3, total or 0).astype(np.int64) - least + 2
    if total is None or sizes.sum() > _MOST_TABULATED:
        return Terms(least, np.zeros(least.size + 1, np.int64), np.empty(0))
    terms = Terms(least, np.concatenate([[0], np.cumsum(sizes)]), np.zeros(sizes.sum()))
    counts = np.arange(total + 1, dtype=int32)
    _fill_table(model, log_weights, counts, np.full_like(counts, total), terms)
    return terms


def _debt(lane: Any) -> int:
    """It must exceed the total, and their sum must still fit in a lane."""
    return int(np.iinfo(lane).max // 2 + 1)


def batch(counts: Ints, largest_zone: int, through: Ints | None = None) -> Batch:
    """With `through`, only the zones that hold that region of each data set are summed."""
    rows = np.minimum(np.arange(BATCH), len(counts) - 1)
    total = counts[rows].sum(axis=1, dtype=int32)
    lane = np.int16 if total.max() < _debt(np.int16) else int32
    packed, (running,) = aligned_rows(counts.shape[1], lane, BATCH), aligned_rows(1, lane, BATCH)
    packed[:] = counts[rows].T
    if through is not None:
        # A zone's count is negative until the region joins it and pays the debt.
        running[:] = -_debt(lane)
        packed[through[rows], np.arange(BATCH)] -= running
    return Batch(
        counts=packed,
        total=total,
        by_region=aligned_rows(len(packed), float, BATCH),
        running=running,
        subtrees=aligned_rows(largest_zone + 2, float, BATCH),
        path=np.zeros((largest_zone + 1, 2), np.int64),
        terms=np.empty(BATCH),
        entries=np.empty(BATCH, f"u{running.itemsize}"),
    )


@apart
def _evaluate(
    model: Likelihood, step: int, log_weight: float, counts: Ints, totals: Ints, terms: Floats
) -> None:
    """The zone's term for each count and total; 0 for a negative count."""
    table = model.x_log_x
    # Look-ups do not vectorise, so they have a loop of their own.
    for i in range(terms.size):
        cases, total = uint32(max(counts[i], 0)), uint32(totals[i])
        terms[i] = table[cases] + table[uint32(total - cases)] - table[total]
    share, log_odds, log_rest = model.share[step], model.log_odds[step], model.log_rest[step]
    for i in range(terms.size):
        inside, in_all = np.float64(counts[i]), np.float64(totals[i])
        llr = terms[i] - (inside * log_odds + in_all * log_rest)
        llr = llr if departs(model, inside, in_all * share) else 0.0
        terms[i] = exp(llr + log_weight) * (inside >= 0)


@kernel
def _fill_table(
    model: Likelihood, log_weights: Floats, counts: Ints, totals: Ints, terms: Terms
) -> None:
    for step in range(log_weights.size):
        values = terms.values[terms.edges[step] + 1 : terms.edges[step + 1]]
        _evaluate(model, step, log_weights[step], counts[terms.least[step] :], totals, values)


@inlined
def _find_entries(counts: Ints, first: Any, entries: Ints) -> tuple[Any, Any]:
    """Each count's entry in a table that starts at the count `first`.

    Returns the least count that is not negative, and the greatest.
    """
    signed, unsigned = counts.dtype.type, entries.dtype.type
    least, most, before = unsigned(-1), signed(-1), signed(first - 1)
    for lane in range(BATCH):
        cases = counts[lane]
        entries[lane] = max(signed(cases - before), signed(0))
        least, most = min(least, unsigned(cases)), max(most, cases)
    return least, most


@inlined
def _prefetch_zone(tree: Tree, table: Terms, data: Batch, step: int) -> None:
    """Its region's sums, and the middle of its entries, where nearly all counts fall."""
    for lane in range(0, BATCH, _FLOATS_A_CACHE_LINE):
        prefetch(data.by_region[tree.region[step]], lane)
    start, stop = table.edges[step], table.edges[step + 1]
    for entry in range(
        start + (stop - start) // 8, stop - (stop - start) // 8, _FLOATS_A_CACHE_LINE
    ):
        prefetch(table.values, entry)


@inlined
def _add_terms(
    model: Likelihood,
    table: Terms,
    step: int,
    log_weight: float,
    data: Batch,
    subtree: Floats,
    region: Floats,
) -> None:
    """A zone's terms complete the sum over its subtree, all of which holds the region it added."""
    first, values = table.least[step], table.values[table.edges[step] : table.edges[step + 1]]
    least, most = _find_entries(data.running, first, data.entries)
    if most < 0 or log_weight == -np.inf:
        for lane in range(BATCH):
            region[lane] += subtree[lane]
    elif least >= first and most - first + 1 < values.size:
        for lane in range(0, BATCH, GATHERED):
            add_gathered(values, data.entries, subtree, region, lane)
    else:
        _evaluate(model, step, log_weight, data.running, data.total, data.terms)
        for lane in range(BATCH):
            subtree[lane] += data.terms[lane]
            region[lane] += subtree[lane]


@inlined
def _leave_zone(
    tree: Tree, model: Likelihood, log_weights: Floats, table: Terms, data: Batch, size: int
) -> None:
    step, slot = data.path[size, 0], data.path[size, 1]
    subtree, region = data.subtrees[slot], data.by_region[tree.region[step]]
    _prefetch_zone(tree, table, data, data.path[max(size - _STEPS_AHEAD, 1), 0])
    _add_terms(model, table, step, log_weights[step], data, subtree, region)
    added = data.counts[tree.region[step]]
    for lane in range(BATCH):
        data.running[lane] -= added[lane]
    if slot != data.path[size - 1, 1]:
        above = data.subtrees[slot - 1]
        for lane in range(BATCH):
            above[lane], subtree[lane] = above[lane] + subtree[lane], 0.0


@inlined
def _enter_zone(tree: Tree, data: Batch, step: Any, size: int) -> None:
    """A first child sums in its parent's slot, which is still empty. So a chain needs but one."""
    first_child = size > 1 and data.path[size - 1, 0] == step - 1
    data.path[size, 0], data.path[size, 1] = step, data.path[size - 1, 1] + (not first_child)
    added = data.counts[tree.region[step]]
    for lane in range(BATCH):
        data.running[lane] += added[lane]


@kernel
def sum_terms(
    tree: Tree, roots: Ints, model: Likelihood, log_weights: Floats, table: Terms, data: Batch
) -> None:
    """Over these roots' zones, fill `by_region`, and the whole sum in `subtrees[0]`."""
    for root in roots:
        depth, stop = 0, np.int64(tree.roots[root + 1])
        for step in range(np.int64(tree.roots[root]), stop + 1):
            size: Any = np.int64(tree.size[step]) if step < stop else 1
            for finished in range(depth, size - 1, -1):
                _leave_zone(tree, model, log_weights, table, data, finished)
            if step < stop:
                _enter_zone(tree, data, step, size)
            depth = size
