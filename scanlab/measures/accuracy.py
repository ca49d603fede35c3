"""How well the regions detected match the true ones."""

import math

import numpy as np

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.measures.distribution import Detections, mean
from scanlab.measures.scores import Score


def _shares(found: Detections) -> Floats:
    sensitivity = found.s / found.true_size
    return np.hstack([sensitivity, sensitivity, found.s / found.l.clip(min=1)])


# Sensitivity s / s* and positive predictive value s / l.
ACCURACY = mean(
    _shares, {"measure": ["sensitivity", "sensitivity-given-rejection", "ppv"]}, (False, True, True)
)
# Rejecting with a cluster that holds no true region, and with one that holds some.
# Gangnon & Clayton (2004), Environmetrics 15:797–810, section 3.2.
FALSE_REJECTION = mean(lambda found: found.rejects & (found.s == 0))
LOCATED_POWER = mean(lambda found: found.s > 0)


def expected_cost(cost_minus: float, cost_plus: float) -> Score:
    """C⁻ E(s* − S) + C⁺ E(L − S), with L = S = 0 where the test does not reject.

    Takahashi & Tango (2006), section 6.
    """
    if not (0 <= cost_minus < math.inf and 0 <= cost_plus < math.inf):
        raise InputError("cost_minus and cost_plus should be finite and not negative.")
    return mean(
        lambda found: cost_minus * (found.true_size - found.s) + cost_plus * (found.l - found.s)
    )
