"""All the regions whose rate is at or above a level, connected or not.

Without bounds, the best of these is the best of all sets of regions. Neill (2012), Journal of the
Royal Statistical Society B 74:337–360.
"""

import math
from collections.abc import Iterator

from scanlab.arrays import Array, Bools, Floats
from scanlab.kernels.adaptive.ground import Ground
from scanlab.kernels.contest import Best
from scanlab.kernels.likelihood import TIE
from scanlab.methods.adaptive.adaptive import ByLevel
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Cluster


class Subset(ByLevel):
    """Its zones all overlap, so a later cluster is sought among the regions that are left."""

    Keys = WindowKeys

    def search_on(self, ground: Ground, counts: Floats, best: Best) -> None:
        self.search_levels(
            False, ground._replace(absent=ground.absent | ground.barred), counts, best
        )

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        last = math.inf
        for cluster in super().clusters(counts, barred):
            # A bound can hide a stronger one from the first search, and so from the null too.
            if cluster.statistic > last + TIE:
                return
            last = cluster.statistic
            yield cluster
