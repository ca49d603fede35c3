"""The most cases in any circle of `window_population` people.

The cluster evaluation permutation procedure of Turnbull, Iwano, Burnett, Howe & Clark (1990),
American Journal of Epidemiology 132:S136–S143.
"""

import numpy as np

from scanlab.arrays import Bools, Floats
from scanlab.kernels.contest import Best
from scanlab.kernels.statistics.circles import pick_circles
from scanlab.methods.protocol.unlisted import Searcher, id_keys, id_order
from scanlab.methods.statistics.filled_circles import OnFilledCircles


class Turnbull(OnFilledCircles, Searcher):
    def search(self, counts: Floats, barred: Bools, best: Best) -> None:
        map, nearby, cases = self.setting.map, self.circles.nearby, self.cases_in_circles(counts)
        sizes = np.where(cases > 0, np.diff(nearby.start), 0)
        pick_circles(nearby, sizes, cases, counts, id_keys(map), id_order(map), barred, best)
