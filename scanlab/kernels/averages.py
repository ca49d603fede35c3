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
from scanlab.kernels.likelihood import Likelihood, departs
from scanlab.kernels.tree import Tree

BATCH = 128
_DEBT = 1 << 30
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
    path_region: Ints  # [size] the region added at each of the current zone's ancestors
    path_counts: Ints  # [size, lane]
    path_sums: Floats  # [size, lane] over each ancestor's subtree so far; row 0 is over all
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


def batch(counts: Ints, largest_zone: int, through: Ints | None = None) -> Batch:
    """With `through`, only the zones that hold that region of each data set are summed."""
    rows = np.minimum(np.arange(BATCH), len(counts) - 1)
    packed = np.ascontiguousarray(counts[rows].T, int32)
    total = packed.sum(axis=0, dtype=int32)
    path_counts = np.zeros((largest_zone + 1, BATCH), int32)
    if through is not None:
        # A zone's count is negative until the region joins it and pays the debt.
        path_counts[0] = -_DEBT
        packed[through[rows], np.arange(BATCH)] += _DEBT
    return Batch(
        counts=packed,
        total=total,
        by_region=np.zeros(packed.shape),
        path_region=np.zeros(largest_zone + 1, np.int64),
        path_counts=path_counts,
        path_sums=np.zeros(path_counts.shape),
        entries=np.empty(BATCH, uint32),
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
def _add_counts(above: Ints, added: Ints, here: Ints, first: Any, entries: Ints) -> tuple[Any, Any]:
    """Also finds each sum's entry in a table that starts at the count `first`.

    Returns the least sum that is not negative, and the greatest.
    """
    least, most, before = uint32(_DEBT), int32(-1), int32(first - 1)
    for lane in range(BATCH):
        here[lane] = cases = int32(above[lane] + added[lane])
        entries[lane] = max(int32(cases - before), int32(0))
        least, most = min(least, uint32(cases)), max(most, cases)
    return int32(least), most


@inlined
def _enter_zone(
    model: Likelihood, table: Terms, step: int, log_weight: float, data: Batch, size: int
) -> None:
    above, counts, terms = data.path_counts[size - 1], data.path_counts[size], data.path_sums[size]
    first, values = table.least[step], table.values[table.edges[step] : table.edges[step + 1]]
    least, most = _add_counts(
        above, data.counts[data.path_region[size]], counts, first, data.entries
    )
    if most < 0 or log_weight == -np.inf:
        terms[:] = 0.0
    elif least >= first and most - first + 1 < values.size:
        for lane in range(BATCH):
            terms[lane] = values[data.entries[lane]]
    else:
        _evaluate(model, step, log_weight, counts, data.total, terms)


@inlined
def _leave_subtrees(data: Batch, deepest: int, shallowest: int) -> None:
    """A finished subtree's sum goes to the region at its root, and to the subtree above."""
    for size in range(deepest, shallowest - 1, -1):
        done, above = data.path_sums[size], data.path_sums[size - 1]
        region = data.by_region[data.path_region[size]]
        for lane in range(done.size):
            region[lane] += done[lane]
            above[lane] += done[lane]


@kernel
def sum_terms(
    tree: Tree, model: Likelihood, log_weights: Floats, table: Terms, data: Batch
) -> None:
    """Fill `by_region`, and the sum over all zones in `path_sums[0]`."""
    depth = 0
    for step in range(tree.region.size):
        size: Any = np.int64(tree.size[step])
        _leave_subtrees(data, depth, size)
        depth, data.path_region[size] = size, tree.region[step]
        _enter_zone(model, table, step, log_weights[step], data, size)
    _leave_subtrees(data, depth, 1)
