"""Around each region, the least circle with k cases has p = P(Poisson(its expected) ≥ k).

The local form's statistic is the largest −log p. The global form's is R, the number of cases whose
circle has p below 0.05. Besag & Newell (1991), Journal of the Royal Statistical Society A
154:143–155.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.contest import Best
from scanlab.kernels.lists import Lists, end_to_end, lists_in
from scanlab.kernels.statistics.circles import pick_circles, reach_cases
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import BoundKeys
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.unlisted import GlobalTest, Searcher, Unlisted, id_keys, id_order
from scanlab.methods.statistics.tails import minus_log_lower
from scanlab.schema import Count
from scanlab.windows.bounds import Reach
from scanlab.windows.circular import refuse_too_many
from scanlab.windows.registry import check_room

_LOCAL_LEVEL = 0.05


class BesagNewellKeys(BoundKeys):
    window_cases: Count | None = None
    """The cases that each circle of besag-newell must hold."""
    form: Literal["local", "global"] = "local"
    """Whether besag-newell locates clusters, or is a global test."""


class _Circles(Unlisted):
    Keys = BesagNewellKeys
    required = ("window_cases",)

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        bounds = replace(options.bounds, max_share=options.max_share or 1.0)
        refuse_too_many(map, reach := Reach(map, bounds), bounds)
        nearby, distances = zip(*(reach.around(centre) for centre in range(len(map))), strict=True)
        ends_a_ring = np.concatenate([np.diff(each) > 0 for each in distances])
        check_room(map, bounds, has_zones=bool(ends_a_ring.any()))
        return end_to_end("nearby", nearby) | {"ends_a_ring": ends_a_ring}

    @property
    def seconds(self) -> float:
        return 5e-8 * len(self.setting.map)

    @cached_property
    def _nearby(self) -> Lists:
        return lists_in(self.setting.prepared, "nearby")

    @cached_property
    def _shares(self) -> Floats:
        """[step, and -1] of the expected cases. Whole numbers make equal circles equal."""
        nearby, units = self._nearby, self.setting.units
        circles = np.split(nearby.regions, nearby.start[1:-1])
        shares = [np.cumsum(units[regions]) / units.sum() for regions in circles]
        return np.concatenate([*shares, [np.inf]])

    def _reached(self, counts: Floats) -> tuple[Ints, Floats]:
        """[data set, centre] the size of its circle, and the cases expected there."""
        steps, wanted = np.empty(counts.shape, np.int64), float(self.options.window_cases)
        reach_cases(self._nearby, self.setting.prepared["ends_a_ring"], wanted, counts, steps)
        if (steps < 0).all():
            self.notes.add("found no circle with window_cases cases. Lower that, or widen a bound.")
        sizes = np.maximum(steps + 1 - self._nearby.start[:-1], 0)
        return sizes, self._shares[steps] * counts.sum(axis=1, keepdims=True).clip(min=wanted / 2)


class BesagNewell(_Circles, Searcher):
    @classmethod
    def variant(cls, options: BesagNewellKeys) -> type[Method]:
        return cls if options.form == "local" else BesagNewellR

    def search(self, counts: Floats, barred: Bools, best: Best) -> None:
        map, (sizes, expected) = self.setting.map, self._reached(counts)
        # The least p is at the least expectation.
        scores = -np.log(expected)
        pick_circles(self._nearby, sizes, scores, counts, id_keys(map), id_order(map), barred, best)
        least = expected[np.arange(len(counts)), best.centre]
        best.score[:] = minus_log_lower(self.options.window_cases, least)


class BesagNewellR(_Circles, GlobalTest):
    def statistics(self, counts: Floats) -> Floats:
        from scipy import special

        most_expected = special.gammaincinv(self.options.window_cases, _LOCAL_LEVEL)
        return np.asarray((counts * (self._reached(counts)[1] < most_expected)).sum(axis=1))
