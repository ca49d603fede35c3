"""Finds the best circle in each of many data sets, with no list of the circles."""

import math
from typing import Any

import numpy as np

from scanlab.arrays import Ints
from scanlab.kernels.circles.chains import empty_chains
from scanlab.kernels.circles.many import Bands, Batch, Stretches, cut_into_bands, walk_chains
from scanlab.kernels.contest import Best, none_yet
from scanlab.kernels.lanes import LANES, aligned_rows, packing
from scanlab.kernels.likelihood import Likelihood, fill_shares
from scanlab.kernels.walk.walk import data_sets
from scanlab.windows.streamed import Circles

_SLOTS = 32  # centres whose circles share the cost of bringing a batch into the cache
_BANDS_A_DEVIATION = 4
_MOST_BANDS = 1 << 13
_GOLDEN = (math.sqrt(5) - 1) / 2


def best_circles(circles: Circles, model: Likelihood, whole: int, counts: Ints) -> Best:
    """Without the members. `model` has room for one zone, and `whole` is the sum of the units."""
    data, best = data_sets(counts), none_yet(len(counts), 0)
    most = int(data.total.max(initial=0))
    bands = _bands(model, whole, most)
    summed = np.uint16 if most < np.iinfo(np.uint16).max else np.uint32
    single = np.uint8 if data.counts.max(initial=0) <= np.iinfo(np.uint8).max else summed
    place = packing(single, summed)
    batches = [
        Batch(
            _in_lanes(data.counts[rows], single, place),
            place,
            data.total[rows],
            data.salt[rows],
            np.full(LANES, -1.0),
            aligned_rows(bands.units.size - 1, summed),
            aligned_rows(bands.units.size - 1, summed),
            Best._make(each[rows] for each in best),
        )
        for rows in (slice(first, first + LANES) for first in range(0, len(counts), LANES))
    ]
    chains = empty_chains(_SLOTS, circles.regions)
    stop, band = np.empty((2, _SLOTS, bands.units.size), np.uint64)
    stretches = Stretches(stop, band, np.empty(_SLOTS, np.int64), aligned_rows(_SLOTS, summed))
    for centres in _groups(circles.side_by_side):
        for slot, centre in enumerate(centres.tolist()):
            circles.make(centre, chains, slot)
        cut_into_bands(chains, centres.size, bands, stretches)
        for batch in batches:
            walk_chains(chains, centres.size, stretches, bands, model, batch)
    return best


def _in_lanes(counts: Ints, lane: Any, place: Ints) -> Ints:
    table = aligned_rows(counts.shape[1], lane)
    table[:, place[: len(counts)]] = counts.T
    return table


def _bands(model: Likelihood, whole: int, total: int) -> Bands:
    """Evenly spaced in arcsin √share, in which a count's standard deviation is 1 / 2√total."""
    count = min(math.ceil(_BANDS_A_DEVIATION * math.pi * math.sqrt(total + 1)), _MOST_BANDS)
    shares = np.sin(np.linspace(0, math.pi / 2, count + 1)) ** 2
    if model.people:  # whose LLR is defined for whole people alone
        shares = np.rint(shares * model.people) / model.people
    units = np.unique(np.append(np.minimum(shares * whole, whole).astype(np.int64), whole))
    units = np.minimum(units, whole)
    share, log_odds, log_rest = np.empty((3, units.size))
    edges = model._replace(share=share, log_odds=log_odds, log_rest=log_rest)
    fill_shares(units, whole, edges)
    return Bands(edges, units, whole)


def _groups(centres: Ints) -> list[Ints]:
    """Of neighbours, but from all over the map; and first some small ones, to raise the gates."""
    groups = np.split(centres, range(_SLOTS, centres.size, _SLOTS))
    groups = [groups[place] for place in np.argsort(np.arange(len(groups)) * _GOLDEN % 1)]
    sample = np.array([group[0] for group in groups[:_SLOTS]])
    return [*filter(len, np.split(sample, [1, 2, 4, 8, 16])), *groups]
