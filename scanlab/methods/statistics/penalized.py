"""The penalized scan statistic: the largest log(weight × likelihood ratio) of any zone.

Gangnon & Clayton (2004), Environmetrics 15:797–810, section 2.3.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Array
from scanlab.kernels.likelihood import Adjustment
from scanlab.maps.map import Map
from scanlab.methods.statistics.scan import Scan
from scanlab.methods.statistics.weights import WeightedKeys, log_weights, prepare_weighted


class Penalized(Scan):
    Keys = WeightedKeys
    no_cluster = -np.inf

    @classmethod
    def prepare(cls, map: Map, options: WeightedKeys) -> dict[str, Array]:
        return prepare_weighted(map, options)

    @cached_property
    def adjustment(self) -> Adjustment:
        penalty = -log_weights(self.setting)
        return Adjustment(location=penalty, scale=np.ones_like(penalty), chi_square=False)

    @property
    def origin(self) -> float:
        return -7.5
