"""A global test: over all cases, the cases among the `window_population` nearest other people.

Cuzick & Edwards (1990), Journal of the Royal Statistical Society B 52:73–104. On a map with a row
for each person it is their statistic. In regions, cases are taken to be spread evenly.
"""

import numpy as np

from scanlab.arrays import Floats
from scanlab.methods.protocol.unlisted import GlobalTest
from scanlab.methods.statistics.filled_circles import OnFilledCircles


class CuzickEdwards(OnFilledCircles, GlobalTest):
    besides_one = True
    is_linear = False  # it grows with the square of the total

    def statistics(self, counts: Floats) -> Floats:
        circles = self.circles
        itself = np.where(circles.whole > 0, 1.0, circles.fraction)
        return np.asarray((counts * (self.cases_in_circles(counts) - itself)).sum(axis=1))
