"""BLASS, the Bonferroni locally adjusted scan: the largest −log(n M p) of any zone.

Here n is the number of regions and p the zone's nominal χ² p-value. If each zone were given to one
of its regions at random, M would be the expected number of zones in this zone's group.
Gangnon (2012), Biometrics 68:174–182, section 5.1.
"""

from functools import cached_property

import numpy as np

from scanlab.kernels.likelihood import Adjustment
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.statistics.scan import Scan


class Blass(Scan):
    Keys = WindowKeys
    no_cluster = -np.inf

    @cached_property
    def adjustment(self) -> Adjustment:
        zones = self.setting.zones
        by_region = zones.coverage(zones.is_zone / zones.size)
        group_size = zones.sums(by_region) / zones.size + 1 - 1 / zones.size
        penalty = np.log(zones.regions * group_size)
        return Adjustment(location=penalty, scale=np.ones_like(penalty), chi_square=True)

    @property
    def origin(self) -> float:
        return -7.0
