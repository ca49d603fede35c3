"""Finds the zone with the highest score in each of many data sets, exactly.

A walk evaluates only the zones whose score could reach a floor. Floors form a ladder. A data
set in which nothing reaches its floor goes down, and one that scores far above it goes
up, until each has had a full walk at a floor below its maximum. The rungs decide how long this
takes, never what is found.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.crossings import workspace
from scanlab.kernels.likelihood import Adjustment, Likelihood
from scanlab.kernels.screening import Neighbourhoods, fill_bounds
from scanlab.kernels.thresholds import fill_quiet_ranges
from scanlab.kernels.walk import DataSets, Pass, data_sets, walk, walk_screened
from scanlab.methods.adjustments import llr_needed
from scanlab.methods.setting import Setting
from scanlab.windows.zones import Zones

_RUNG_RATIO = 1.2
_RUNGS_TO_CEILING = 4
_RUNGS_DOWN = 2
_STEPS_A_ROOT_TO_SCREEN = 100
_PILOT_EVERY = 8
_MARGIN = 1e-5  # keeps ties with a score at the floor, and rounding error, in view
_CACHE_BYTES = 100_000_000


class Search:
    def __init__(self, setting: Setting, adjustment: Adjustment, origin: float) -> None:
        """Maxima are expected to lie above `origin`."""
        zones, model = setting.zones, setting.likelihood
        self._zones, self._model, self._adjustment = zones, model, adjustment
        self._origin = origin
        self._largest_zone = int(zones.size.max(initial=0))
        self._largest_share = float(np.clip(model.share.max(initial=0), 0.01, 0.9))
        self._first_rung = 9
        # Not a method: a cycle of references would keep every nested test's search in memory.
        thresholds = partial(_thresholds, zones, model, adjustment)
        entries = max(4, _CACHE_BYTES // (4 * zones.region.size + 1))
        self._rung_thresholds = lru_cache(entries)(thresholds)
        self._passing_thresholds = lru_cache(1)(thresholds)
        self._neighbourhoods = _neighbourhoods(setting) if _worth_screening(setting) else None

    def maxima(self, counts: Ints) -> tuple[Floats, Ints]:
        """Each data set's highest score and its step: -inf and -1 if no zone is a candidate."""
        data = data_sets(counts)
        walk_rows = self._walker(data, self._rung_thresholds)
        pending, first = np.arange(len(counts)), self._first_rung
        # Neighbouring centres have much the same zones, so a few tell where to begin.
        walk_rows(pending, self._floor(first), self._floor(first + _RUNGS_TO_CEILING), _PILOT_EVERY)
        rung = np.maximum(self._rung(data.best_score), first)
        while pending.size:
            # Taking the highest rung first lets those that come down join the rest.
            now = rung[pending].max()
            rows, pending = pending[rung[pending] == now], pending[rung[pending] != now]
            floor, ceiling = self._floor(now), self._floor(now + _RUNGS_TO_CEILING)
            walk_rows(rows, floor, ceiling)
            best = data.best_score[rows]
            lower, higher = rows[best < floor], rows[best >= ceiling]
            rung[lower] = max(now - _RUNGS_DOWN, 0)
            rung[higher] = np.maximum(self._rung(data.best_score[higher]), now + 1)
            pending = np.concatenate([pending, lower, higher])
        if len(counts):
            # A second walk costs less where most roots are screened out.
            sent_down = 0.25 if self._neighbourhoods is None else 0.5
            self._first_rung = int(np.quantile(self._rung(data.best_score), sent_down))
        return data.best_score, data.best_step

    def maxima_above(self, counts: Ints, level: float) -> Floats:
        """The same scores, where they are at least `level`. One walk settles it."""
        data = data_sets(counts)
        self._walker(data, self._passing_thresholds)(np.arange(len(counts)), level, math.inf)
        return data.best_score

    def _floor(self, rung: int) -> float:
        return self._origin + _RUNG_RATIO ** (rung - 1) if rung else -math.inf

    def _rung(self, scores: Floats) -> Ints:
        heights = np.log(np.maximum(scores - self._origin, 0.9)) / math.log(_RUNG_RATIO)
        return np.asarray(heights + 1, np.int64)

    def _walker(
        self, data: DataSets, thresholds: Callable[..., tuple[Ints, Floats]]
    ) -> Callable[..., None]:
        """A function that walks some of these data sets, given a floor and a ceiling."""
        tree, near = self._zones.tree, self._neighbourhoods
        ranges = self._ranges_of_totals(np.unique(data.total).tolist())
        if near is not None:
            bounds = np.zeros((near.share.size, len(data.counts)), np.float32)
            departures = np.empty((self._zones.regions, 2))
            fill_bounds(self._model, near, data.counts, data.total, departures, bounds)

        def walk_rows(rows: Ints, floor: float, ceiling: float, every: int = 1) -> None:
            roots = np.arange(0, tree.roots.size - 1, every)
            for fewest, most in ranges:
                lanes = np.sort(rows[(data.total[rows] >= fewest) & (data.total[rows] <= most)])
                if lanes.size == 0:
                    continue
                quiet, needed = thresholds(floor, fewest, most)
                task = Pass(tree, roots, self._model, self._adjustment, quiet, ceiling)
                space = workspace(self._zones.regions, self._largest_zone, quiet.dtype)
                if near is None:
                    walk(task, data, lanes.view(np.uint64), space)
                else:
                    walk_screened(task, data, lanes.view(np.uint64), space, near, bounds, needed)

        return walk_rows

    def _ranges_of_totals(self, totals: list[int]) -> list[tuple[int, int]]:
        """Within each, no zone's expected count varies by over half a standard deviation.

        Their ends are fixed, so that thresholds serve one scenario after another.
        """
        if len(totals) == 1:
            return [(totals[0], totals[0])]
        scale = 16 * self._largest_share / (1 - self._largest_share)
        edges = np.unique(
            np.ceil(np.arange(math.sqrt(scale * max(totals, default=0)) + 3) ** 2 / scale)
        )
        bands = np.unique(np.searchsorted(edges, totals, side="right"))
        return [(int(edges[band - 1]), int(edges[band]) - 1) for band in bands]


def _thresholds(
    zones: Zones, model: Likelihood, adjustment: Adjustment, floor: float, fewest: int, most: int
) -> tuple[Ints, Floats]:
    """Each step's quiet range, and each root's least LLR that reaches the floor."""
    lane = np.uint16 if most < np.iinfo(np.uint16).max else np.uint32
    quiet = np.empty((zones.region.size, 2), lane)
    floors = llr_needed(adjustment, zones.region.size, floor - _MARGIN)
    fill_quiet_ranges(model, zones.is_zone, floors, fewest, most, quiet)
    return quiet, np.minimum.reduceat(floors, zones.tree.roots[:-1].astype(np.int64))


def _worth_screening(setting: Setting) -> bool:
    """Whether each root has very many zones, which are then made from few regions."""
    tree = setting.zones.tree
    many = tree.region.size > _STEPS_A_ROOT_TO_SCREEN * (tree.roots.size - 1)
    return tree.branches and many and not setting.bernoulli


def _neighbourhoods(setting: Setting) -> Neighbourhoods:
    tree, share = setting.zones.tree, setting.baseline / math.fsum(setting.baseline)
    each = [
        np.flatnonzero(np.bincount(part))
        for part in np.split(setting.zones.region, tree.roots[1:-1].astype(int))
    ]
    return Neighbourhoods(
        regions=np.concatenate(each).astype(np.uint32),
        edges=np.cumsum([0, *map(len, each)]),
        share=np.array([share[regions].sum() for regions in each]),
        region_share=share,
        log_region_share=np.log(np.where(share > 0, share, 1)),
    )
