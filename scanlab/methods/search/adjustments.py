"""Goes back from a score to the LLR that each zone needs for it."""

import numpy as np
from scipy.special import ndtri_exp

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import Adjustment

UNADJUSTED = Adjustment(location=np.empty(0), scale=np.empty(0), chi_square=False)


def llr_needed(adjustment: Adjustment, steps: int, score: float) -> Floats:
    """[step] the inverse of `kernels.likelihood.score`."""
    if adjustment.location.size == 0:
        return np.full(steps, score)
    evidence = adjustment.location + adjustment.scale * max(score, -1e300)
    if not adjustment.chi_square:
        return evidence
    return np.asarray(ndtri_exp(-np.maximum(evidence, 0) - np.log(2)) ** 2 / 2)
