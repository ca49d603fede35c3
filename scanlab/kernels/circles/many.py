"""Finds the best circle in many data sets, 64 at a time.

Circles fall into bands by their share. Each data set has its own gates: for each band, the counts
that might beat its best so far. A count only grows along a chain, so one comparison at each end of
a band shows whether any of its circles needs a look.
"""

import math
from typing import Any, NamedTuple

from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.circles.chains import Chains
from scanlab.kernels.circles.single import llr_at_most, llr_from
from scanlab.kernels.contest import Best, DataSet, takes_the_lead
from scanlab.kernels.jit import apart, as_int, inlined, kernel
from scanlab.kernels.lanes import LANES, add, at_least, load, lowest_bit, masked, store, unpacked
from scanlab.kernels.likelihood import MARGIN, Likelihood
from scanlab.kernels.walk.thresholds import first_count_to_reach

_ONE = uint64(1)
_STAGE = 1024  # steps
_NEARLY_NORMAL = 400  # the variance of a count, above which a bound on the LLR is close enough
_WORTH_NEW_GATES = 1.05  # times the LLR for which the old ones were set


class Bands(NamedTuple):
    edges: Likelihood  # [band + 1] of the least share in each, and of the greatest in the last
    units: Ints  # [band + 1] the same shares, of `whole`
    whole: int


class Batch(NamedTuple):
    """Data sets, one in each lane."""

    counts: Ints  # [region, place]
    place: Ints  # [lane]
    total: Ints  # [data set], as are the next two
    salt: Ints
    floor: Floats  # for which its gates are set
    high: Ints  # [band, lane] a count this high needs a look
    low: Ints  # [band, lane] and so does one below this
    best: Best  # but for the members


class Stretches(NamedTuple):
    stop: Ints  # [slot, stretch] where the chain leaves a band
    band: Ints  # [slot, stretch]
    walked: Ints  # [slot] how many stretches, as far as a walk has come
    running: Ints  # [slot, lane] and the counts there


@kernel
def cut_into_bands(chains: Chains, slots: int, bands: Bands, stretches: Stretches) -> None:
    for slot in range(slots):
        stretch, band = -1, 0
        for step in range(chains.length[slot]):
            units = chains.units[slot, step]
            if step == 0 or units > bands.units[band + 1]:
                while units > bands.units[band + 1]:
                    band += 1
                stretch += 1
                stretches.band[slot, stretch] = band
            stretches.stop[slot, stretch] = step + 1


@inlined
def _gate(edges: Likelihood, edge: int, total: int, floor: float, side: int) -> int:
    """No count reaches the floor that is nearer to expectation than this, on this side."""
    share = edges.share[edge]
    variance = total * share * (1 - share)
    if variance > _NEARLY_NORMAL and floor > 0:
        excess = side * math.sqrt(2 * floor * variance)
        excess *= math.sqrt(floor / max(llr_at_most(edges, share, excess, total), floor))
        return min(max(int(total * share + excess), 0), total)
    if 0 < share < 1:
        return first_count_to_reach(edges, edge, total, floor, side)
    return 1 if side > 0 else total - 1


@inlined
def _set_gates(edges: Likelihood, batch: Batch, lane: int) -> None:
    """A high count is most striking at a band's least share, and a low one at its greatest."""
    total, floor = batch.total[lane], max(batch.floor[lane] - MARGIN, 0.0)
    fewest = min(math.ceil(edges.min_cases), total + 1)
    for band in range(len(batch.high)):
        high = max(_gate(edges, band, total, floor, as_int(1)), fewest) if edges.high else total + 1
        batch.high[band, lane] = high
        batch.low[band, lane] = (
            _gate(edges, band + 1, total, floor, as_int(-1)) + 1 if edges.low else 0
        )


@apart
def _look(
    chains: Chains, slot: int, steps: Any, band: Any, model: Likelihood, whole: int, batch: Batch,
    before: Ints, lanes: Any,
) -> None:  # fmt: skip
    """Evaluate a band's circles in these lanes."""
    best = batch.best
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - _ONE
        cases, total = as_int(before[lane]), batch.total[lane]
        for step in range(steps[0], steps[1]):
            cases += batch.counts[chains.region[slot, step], batch.place[lane]]
            is_quiet = batch.low[band, lane] <= cases < batch.high[band, lane]
            if is_quiet or not chains.is_zone[slot, step]:
                continue
            llr = llr_from(model, chains.units[slot, step], whole, cases, total, best.score[lane])
            data = DataSet(lane, batch.floor, total, batch.salt[lane])
            if llr > 0 and takes_the_lead(
                best, data, llr, as_int(step) + 1, chains.key[slot, step]
            ):
                best.centre[lane] = chains.centre[slot]


@inlined
def _walk_chain(
    chains: Chains, slot: int, until: int, stretches: Stretches, model: Likelihood, whole: int,
    batch: Batch,
) -> None:  # fmt: skip
    region, counts = chains.region[slot], batch.counts
    filled = ~uint64(0) >> uint64(LANES - batch.total.size)
    running, stretch = load(stretches.running, slot), stretches.walked[slot]
    start = stretches.stop[slot, stretch - 1] if stretch else uint64(0)
    while start < min(until, chains.length[slot]):
        stop, band = stretches.stop[slot, stretch], stretches.band[slot, stretch]
        running = add(running, unpacked(load(counts, region[start]), running))
        doubtful = ~at_least(running, load(batch.low, band)) if model.low else uint64(0)
        for step in range(start + _ONE, stop):
            running = add(running, unpacked(load(counts, region[step]), running))
        doubtful = filled & (doubtful | at_least(running, load(batch.high, band)))
        if doubtful:
            before = stretches.running[slot]
            _look(chains, slot, (start, stop), band, model, whole, batch, before, doubtful)
        store(stretches.running, slot, running)
        start, stretch = stop, stretch + 1
    stretches.walked[slot] = stretch


@kernel
def walk_chains(
    chains: Chains, slots: int, stretches: Stretches, bands: Bands, model: Likelihood, batch: Batch
) -> None:
    """Update the batch's best circles from those in the first so many slots."""
    for lane in range(batch.total.size):
        best = max(batch.best.score[lane], 0.0)
        if best > _WORTH_NEW_GATES * batch.floor[lane]:
            batch.floor[lane] = best
            _set_gates(bands.edges, batch, lane)
    longest = 0
    for slot in range(slots):
        store(stretches.running, slot, masked(load(stretches.running, slot), 0))
        stretches.walked[slot], longest = 0, max(longest, chains.length[slot])
    # At each stage neighbouring centres meet much the same regions, which stay in the cache.
    for until in range(_STAGE, longest + _STAGE, _STAGE):
        for slot in range(slots):
            _walk_chain(chains, slot, until, stretches, model, bands.whole, batch)
