"""The spatial scan statistic: the largest log likelihood ratio of any zone.

Kulldorff (1997), Communications in Statistics: Theory and Methods 26:1481–1496.
"""

from functools import cached_property

import numpy as np

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import Adjustment
from scanlab.methods.method import Method, Sample
from scanlab.methods.outcomes import Outcomes
from scanlab.methods.search import Search


class Scan(Method):
    """Also the base of the statistics that maximise an increasing function of a zone's LLR."""

    no_cluster = 0.0  # the statistic of a data set in which no zone is a candidate

    @cached_property
    def adjustment(self) -> Adjustment:
        return Adjustment(location=np.empty(0), scale=np.empty(0), chi_square=False)

    def llr_needed(self, score: float) -> Floats:
        """[step] the LLR at which a zone has this score."""
        return np.full(self.setting.zones.region.size, score)

    @property
    def origin(self) -> float:
        """A score that nearly every data set exceeds. Only speed depends on it."""
        return 0.0

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "zone")

    @property
    def seconds(self) -> float:
        return 1e-10 * self.setting.zones.region.size

    @cached_property
    def search(self) -> Search:
        zones, model = self.setting.zones, self.setting.likelihood
        return Search(zones, model, self.adjustment, self.llr_needed, self.origin)

    def most_likely(self, sample: Sample) -> Outcomes:
        scores, steps = self.search.maxima(sample.counts)
        statistic = np.where(steps < 0, self.no_cluster, scores)
        return {"statistic": statistic[:, None], "zone": steps[:, None]}
