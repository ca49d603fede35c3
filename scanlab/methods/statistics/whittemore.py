"""A global test: minus the mean distance between two cases.

Whittemore, Friend, Brown & Holly (1987), Biometrika 74:631–635.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Floats
from scanlab.methods.statistics.quadratic import Quadratic, by_distance, quadratic_forms


class Whittemore(Quadratic):
    @cached_property
    def _distances(self) -> Floats:
        return by_distance(self.setting.map, lambda distances: distances)

    def statistics(self, counts: Floats) -> Floats:
        totals, sums = counts.sum(axis=1), quadratic_forms(counts, self._distances)
        nothing = np.full(len(counts), self.no_cluster)
        return np.asarray(np.divide(0 - sums, totals * (totals - 1), nothing, where=totals > 1))
