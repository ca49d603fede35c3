"""A global test: the mean of zᵢzⱼ over neighbours, with z = (cases − expected) / √expected.

Moran's I under constant risk. Walter (1992), American Journal of Epidemiology 136:730–741.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.kernels.lists import Lists, lists_in
from scanlab.kernels.statistics.pairs import sum_products
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import NeighbourKeys
from scanlab.methods.protocol.neighbours import adjoining
from scanlab.methods.protocol.unlisted import GlobalTest


class Moran(GlobalTest):
    Keys = NeighbourKeys

    @classmethod
    def prepare(cls, map: Map, options: NeighbourKeys) -> dict[str, Array]:
        return adjoining(map, options)

    @property
    def seconds(self) -> float:
        return 3e-9 * self.setting.prepared["adjoining"].size

    @cached_property
    def _adjoining(self) -> Lists:
        return lists_in(self.setting.prepared, "adjoining")

    def statistics(self, counts: Floats) -> Floats:
        expected = counts.sum(axis=1, keepdims=True) * self.setting.shares
        z = (counts - expected) / np.sqrt(np.where(expected > 0, expected, 1))
        sum_products(self._adjoining, z, sums := np.empty(len(counts)))
        return sums / self._adjoining.regions.size
