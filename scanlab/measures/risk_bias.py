"""How much a detected cluster's estimated risk overstates the true one.

Both are relative to the rest of the map. The true one is the mean risk, by expected counts, of the
true regions that the cluster holds, over that of the regions that are not true. For a hot spot that
is its relative risk. The estimate is infinite if the cluster holds every case, hence a median.
"""

import numpy as np

from scanlab.arrays import Array, Bools, Floats
from scanlab.measures.judged import Judged
from scanlab.measures.measure import MedianOverRejections


def _ratios(trials: Judged) -> Floats:
    baseline, found = trials.map.baseline, trials.detected

    def rate(amounts: Array, regions: Bools) -> Floats:
        return np.asarray((amounts * regions).sum(axis=1) / (baseline * regions).sum(axis=1))

    with np.errstate(divide="ignore", invalid="ignore"):
        counts, expected = trials.counts, trials.risks * baseline
        estimated = rate(counts, found) / rate(counts, ~found)
        true = rate(expected, found & trials.true) / rate(expected, ~trials.true)
        return estimated / true


RISK_BIAS = MedianOverRejections(
    summary="median of the estimated risk over the true one", value=_ratios, locates=True
)
