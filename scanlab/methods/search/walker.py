"""Walks data sets over the zones at a given floor, in the narrowest lanes that hold them."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from scanlab.arrays import Ints
from scanlab.kernels.likelihood import Adjustment
from scanlab.kernels.walk.crossings import workspace
from scanlab.kernels.walk.layout import staging
from scanlab.kernels.walk.quiet import reach_and_stride
from scanlab.kernels.walk.screening import Tolls
from scanlab.kernels.walk.walk import DataSets, Pass, walk_branches, walk_chains, walk_screened
from scanlab.methods.protocol.setting import Setting
from scanlab.methods.search.thresholds import Thresholds

_STEPS_CACHED = 25_000_000  # each takes 3.25 lanes: 80 MB in all with 8 bits, 160 MB with 16
_DEVIATIONS_TO_HOLD = 4.5


class Walker:
    def __init__(self, setting: Setting, adjustment: Adjustment) -> None:
        self._zones, self._model, self._adjustment = setting.zones, setting.likelihood, adjustment
        self._largest_zone = int(self._zones.size.max(initial=0))
        self._largest_share = float(np.clip(self._model.share.max(initial=0), 0.01, 0.9))
        self._largest_region = float(setting.baseline.max() / setting.baseline.sum())
        thresholds = Thresholds(setting, adjustment)
        self.screen, self._blocks = thresholds.screen, thresholds.blocks
        room = 2 * _STEPS_CACHED // max(setting.team_size, 2)  # a whole team takes that of two
        entries = max(4, room // (self._zones.region.size + 1))
        self._thresholds = lru_cache(entries)(thresholds.at)
        self._latest_thresholds = lru_cache(1)(thresholds.at)

    def walk(self, data: DataSets, rows: Ints, floor: float, ceiling: float) -> None:
        """Update these data sets' best zones, from those that reach the floor.

        A data set that reaches the ceiling drops out.
        """
        self._walk(self._thresholds, data, rows, floor, ceiling)

    def walk_once(self, data: DataSets, floor: float) -> None:
        """All the data sets, at a floor whose thresholds are not worth keeping."""
        self._walk(self._latest_thresholds, data, np.arange(data.total.size), floor, math.inf)

    def _walk(
        self,
        thresholds: Callable[..., Any],
        data: DataSets,
        rows: Ints,
        floor: float,
        ceiling: float,
    ) -> None:
        rows = rows.view(np.uint64)
        totals = data.total[rows]
        for fewest, most in self._ranges_of_totals(data.total):
            left = rows[(totals >= fewest) & (totals <= most)]
            for lane in self._lane_types(most, floor):
                if left.size == 0:
                    break
                quiet, tolls = thresholds(floor, fewest, most, lane)
                task = Pass(self._zones.tree, self._model, self._adjustment, quiet, ceiling)
                self._walk_in(lane, task, data, left, tolls)
                left = left[data.strayed[left]]
                data.strayed[left] = False

    def _walk_in(
        self, lane: Any, task: Pass, data: DataSets, rows: Ints, tolls: list[Tolls]
    ) -> None:
        # Made anew, since a worker's threads share its methods.
        regions = self._zones.regions
        space, staged = workspace(regions, self._largest_zone, lane), staging(regions, lane)
        if self._blocks:
            walk_chains(task, data, rows, space, staged, self._blocks)
        elif self.screen is None:
            walk_branches(task, data, rows, space, staged)
        else:
            doubtful = self.screen.doubtful(tolls, data.counts, rows)
            walk_screened(task, data, rows, space, self.screen.near, doubtful)

    def _lane_types(self, total: int, floor: float) -> list[Any]:
        """Narrowest first, leaving out those that chance or a score at the floor would overflow."""
        zone, region = (
            math.sqrt(total * share * (1 - share))
            for share in (min(self._largest_share, 0.5), self._largest_region)
        )
        zone *= min(max(math.sqrt(2 * max(floor, 0)), _DEVIATIONS_TO_HOLD), 2 * _DEVIATIONS_TO_HOLD)
        region *= _DEVIATIONS_TO_HOLD
        limits = {lane: reach_and_stride(lane, total) for lane in (np.uint8, np.uint16, np.uint32)}
        return [
            lane for lane, (reach, stride) in limits.items() if reach > zone and stride > region
        ]

    def _ranges_of_totals(self, totals: Ints) -> list[tuple[int, int]]:
        """Within each, no zone's expected count varies by over half a standard deviation.

        Their ends are fixed, so that thresholds serve one scenario after another.
        """
        if totals.size == 0 or totals.min() == totals.max():
            return [(int(total), int(total)) for total in totals[:1]]
        scale = 16 * self._largest_share / (1 - self._largest_share)
        edges = np.unique(np.ceil(np.arange(math.sqrt(scale * totals.max()) + 3) ** 2 / scale))
        above = np.unique(np.searchsorted(edges, totals, side="right"))
        return [(int(edges[edge - 1]), int(edges[edge]) - 1) for edge in above]
