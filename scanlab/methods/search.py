"""Finds the zone with the highest score in each of many data sets, exactly.

A walk evaluates only the zones whose score could reach a floor. Floors form a ladder. A data
set in which nothing reaches its floor goes down a rung, and one that scores far above it goes
up, until each has had a full walk at a floor below its maximum. The rungs decide how long this
takes, never what is found.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.likelihood import Adjustment, Likelihood
from scanlab.kernels.thresholds import fill_quiet_ranges
from scanlab.kernels.walk import DataSets, data_sets, walk, workspace
from scanlab.windows.zones import Zones

_RUNG_RATIO = 1.4
_RUNGS_TO_CEILING = 3
_MARGIN = 1e-5  # keeps ties with a score at the floor, and rounding error, in view
_CACHE_BYTES = 100_000_000


class Search:
    def __init__(
        self,
        zones: Zones,
        model: Likelihood,
        adjustment: Adjustment,
        llr_needed: Callable[[float], Floats],
        origin: float,
    ) -> None:
        """`llr_needed(score)` gives each zone's LLR at that score. Maxima lie above `origin`."""
        self._zones, self._model, self._adjustment = zones, model, adjustment
        self._llr_needed, self._origin = llr_needed, origin
        self._largest_zone = int(zones.size.max(initial=0))
        self._largest_share = float(np.clip(model.share.max(initial=0), 0.01, 0.9))
        self._first_rung = 5
        entries = max(4, _CACHE_BYTES // (4 * zones.region.size + 1))
        self._quiet_ranges = lru_cache(entries)(self._compute_quiet_ranges)

    def maxima(self, counts: Ints) -> tuple[Floats, Ints]:
        """Each data set's highest score and its step: -inf and -1 if no zone is a candidate."""
        data = data_sets(counts)
        rung = np.full(len(counts), self._first_rung)
        pending = np.arange(len(counts))
        while pending.size:
            # Taking the highest rung first lets those that come down join the rest.
            now = rung[pending].max()
            rows, pending = pending[rung[pending] == now], pending[rung[pending] != now]
            floor, ceiling = self._floor(now), self._floor(now + _RUNGS_TO_CEILING)
            self._walk(data, rows, floor, ceiling)
            best = data.best_score[rows]
            lower, higher = rows[best < floor], rows[best >= ceiling]
            rung[lower] = now - 1
            rung[higher] = np.maximum(self._rung(data.best_score[higher]), now + 1)
            pending = np.concatenate([pending, lower, higher])
        if len(counts):
            self._first_rung = int(np.median(self._rung(data.best_score)))
        return data.best_score, data.best_step

    def reach(self, counts: Ints, level: float) -> Bools:
        """Whether each data set has a score of at least `level`. One walk settles it."""
        data = data_sets(counts)
        self._walk(data, np.arange(len(counts)), level, level)
        return data.best_score >= level

    def _floor(self, rung: int) -> float:
        return self._origin + _RUNG_RATIO ** (rung - 1) if rung else -math.inf

    def _rung(self, scores: Floats) -> Ints:
        heights = np.log(np.maximum(scores - self._origin, 0.9)) / math.log(_RUNG_RATIO)
        return np.asarray(heights + 1, np.int64)

    def _walk(self, data: DataSets, rows: Ints, floor: float, ceiling: float) -> None:
        for group in self._with_like_totals(data.total, rows):
            totals = data.total[group]
            quiet = self._quiet_ranges(floor, int(totals.min()), int(totals.max()))
            space = workspace(self._zones.regions, self._largest_zone, quiet.dtype)
            tree, lanes = self._zones.tree, group.astype(np.uint64)
            walk(tree, self._model, self._adjustment, quiet, ceiling, data, lanes, space)

    def _with_like_totals(self, totals: Ints, rows: Ints) -> Iterator[Ints]:
        """Groups in which no zone's expected count varies by over half a standard deviation."""
        if totals[rows].min() == totals[rows].max():
            yield rows
            return
        odds = self._largest_share / (1 - self._largest_share)
        bands = np.floor(4 * np.sqrt(totals[rows] * odds))
        for band in np.unique(bands):
            yield rows[bands == band]

    def _compute_quiet_ranges(self, floor: float, fewest: int, most: int) -> Ints:
        lane = np.uint16 if most < np.iinfo(np.uint16).max else np.uint32
        quiet = np.empty((self._zones.region.size, 2), lane)
        floors = self._llr_needed(floor - _MARGIN)
        fill_quiet_ranges(self._model, self._zones.is_zone, floors, fewest, most, quiet)
        return quiet
