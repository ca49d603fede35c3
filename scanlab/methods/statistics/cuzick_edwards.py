"""A global test: over all cases, the cases among the `window_population` nearest other people.

Cuzick & Edwards (1990), Journal of the Royal Statistical Society B 52:73–104. On a map with a row
for each person it is their statistic. In regions, cases are taken to be spread evenly.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.kernels.statistics.circles import Filled
from scanlab.maps.map import Map
from scanlab.methods.protocol.unlisted import GlobalTest
from scanlab.methods.statistics.filled_circles import (
    PopulationKeys,
    cases_in,
    circles_in,
    filled_circles,
)


class CuzickEdwards(GlobalTest):
    Keys = PopulationKeys
    required = ("window_population",)

    @classmethod
    def prepare(cls, map: Map, options: PopulationKeys) -> dict[str, Array]:
        assert options.window_population is not None
        return filled_circles(map, options.window_population, besides_one=True)

    @property
    def seconds(self) -> float:
        return 2e-9 * self.setting.prepared["nearby"].size

    @cached_property
    def _circles(self) -> Filled:
        return circles_in(self.setting.prepared)

    def statistics(self, counts: Floats) -> Floats:
        circles = self._circles
        itself = np.where(circles.whole > 0, 1.0, circles.fraction)
        return np.asarray((counts * (cases_in(circles, counts) - itself)).sum(axis=1))
