"""The most cases in any circle of `window_population` people.

The cluster evaluation permutation procedure of Turnbull, Iwano, Burnett, Howe & Clark (1990),
American Journal of Epidemiology 132:S136–S143.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Bools, Floats
from scanlab.kernels.contest import Best
from scanlab.kernels.statistics.circles import Filled, pick_circles
from scanlab.maps.map import Map
from scanlab.methods.protocol.unlisted import Searcher, id_keys, id_order
from scanlab.methods.statistics.filled_circles import (
    PopulationKeys,
    cases_in,
    circles_in,
    filled_circles,
)


class Turnbull(Searcher):
    Keys = PopulationKeys
    required = ("window_population",)

    @classmethod
    def prepare(cls, map: Map, options: PopulationKeys) -> dict[str, Array]:
        assert options.window_population is not None
        return filled_circles(map, options.window_population)

    @property
    def seconds(self) -> float:
        return 2e-9 * self.setting.prepared["nearby"].size

    @cached_property
    def _circles(self) -> Filled:
        return circles_in(self.setting.prepared)

    def search(self, counts: Floats, barred: Bools, best: Best) -> None:
        map, nearby, cases = self.setting.map, self._circles.nearby, cases_in(self._circles, counts)
        sizes = np.where(cases > 0, np.diff(nearby.start), 0)
        pick_circles(nearby, sizes, cases, counts, id_keys(map), id_order(map), barred, best)
