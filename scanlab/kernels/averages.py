"""Sums of weight × likelihood ratio over zones, for WALR and WALRS under the Poisson model.

Every term counts, so none can be skipped as in the scan. But data sets with one total differ
in a zone by their count alone, so a short table of terms serves them all. A term is clipped at
e⁷⁰⁰: the caller redoes such a data set in logarithms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32

from scanlab.arrays import Floats, Ints
from scanlab.kernels.exponential import exp
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.likelihood import Likelihood, departs
from scanlab.kernels.tree import Tree

BATCH = 256
_VECTOR = 16  # loops of a multiple of this length have no slow remainder
_DEBT = 1 << 30


class Batch(NamedTuple):
    """Data sets, one in each lane, and the state of a walk over their zones."""

    counts: Ints  # [region, lane]
    total: Ints  # [lane]
    possible: Ints  # 0, 1, … up to the total, if all lanes have the same; otherwise empty
    by_region: Floats  # [region, lane] the sum over the zones that hold the region
    path_region: Ints  # [size] the region added at each of the current zone's ancestors
    path_counts: Ints  # [size, lane]
    path_sums: Floats  # [size, lane] over each ancestor's subtree so far; row 0 is over all
    table: Floats  # the current zone's terms by count, and last a 0 for negative counts


def batch(counts: Ints, largest_zone: int, through: Ints | None = None) -> Batch:
    """With `through`, only the zones that hold that region of each data set are summed."""
    rows = np.minimum(np.arange(len(counts) + -len(counts) % _VECTOR), len(counts) - 1)
    packed = np.ascontiguousarray(counts[rows].T, int32)
    total = packed.sum(axis=0, dtype=int32)
    path_counts = np.zeros((largest_zone + 1, rows.size), int32)
    if through is not None:
        # A zone's count is negative until the region joins it and pays the debt.
        path_counts[0] = -_DEBT
        packed[through[rows], np.arange(rows.size)] += _DEBT
    possible = np.arange(0 if np.ptp(total) else total[0] + _VECTOR, dtype=int32)
    return Batch(
        counts=packed,
        total=total,
        possible=np.minimum(possible, total[0]),
        by_region=np.zeros(packed.shape),
        path_region=np.zeros(largest_zone + 1, np.int64),
        path_counts=path_counts,
        path_sums=np.zeros(path_counts.shape),
        table=np.zeros(possible.size + 1),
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


@apart
def _add_counts(above: Ints, added: Ints, here: Ints) -> tuple[Any, Any]:
    """Returns the least sum that is not negative, and the greatest."""
    least, most = uint32(_DEBT), int32(-1)
    for lane in range(here.size):
        here[lane] = cases = int32(above[lane] + added[lane])
        least, most = min(least, uint32(cases)), max(most, cases)
    return int32(least), most


@apart
def _look_up(table: Floats, counts: Ints, terms: Floats) -> None:
    last = uint32(table.size - 1)
    for lane in range(terms.size):
        terms[lane] = table[min(uint32(counts[lane]), last)]


@inlined
def _enter_zone(model: Likelihood, step: int, log_weight: float, data: Batch, size: int) -> None:
    counts, terms = data.path_counts[size], data.path_sums[size]
    added = data.counts[data.path_region[size]]
    least, most = _add_counts(data.path_counts[size - 1], added, counts)
    length = (most - least + _VECTOR) // _VECTOR * _VECTOR
    if most < 0 or log_weight == -np.inf:
        terms[:] = 0.0
    elif data.possible.size and length < terms.size:
        seen = slice(least, least + length)
        _evaluate(model, step, log_weight, data.possible[seen], data.total, data.table[seen])
        _look_up(data.table, counts, terms)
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
def sum_terms(tree: Tree, model: Likelihood, log_weights: Floats, data: Batch) -> None:
    """Fill `by_region`, and the sum over all zones in `path_sums[0]`."""
    depth = 0
    for step in range(tree.region.size):
        size: Any = np.int64(tree.size[step])
        _leave_subtrees(data, depth, size)
        depth, data.path_region[size] = size, tree.region[step]
        _enter_zone(model, step, log_weights[step], data, size)
    _leave_subtrees(data, depth, 1)
