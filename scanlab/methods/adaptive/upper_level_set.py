"""The connected parts of the regions whose rate is at or above a level, for each level.

Patil & Taillie (2004), Environmental and Ecological Statistics 11:183–197.
"""

from scanlab.arrays import Floats
from scanlab.kernels.adaptive.ground import Ground
from scanlab.kernels.contest import Best
from scanlab.methods.adaptive.adaptive import ByLevel


class UpperLevelSet(ByLevel):
    def search_on(self, ground: Ground, counts: Floats, best: Best) -> None:
        self.search_levels(True, ground, counts, best)
