"""How well the regions detected match the true ones."""

import numpy as np
from pydantic import Field

from scanlab.arrays import Floats
from scanlab.measures.distribution import Detections, mean
from scanlab.measures.measure import TRIAL, MeanOverTrials
from scanlab.measures.scores import Score
from scanlab.schema import Table


def _shares(found: Detections) -> Floats:
    sensitivity = found.s / found.true_size
    return np.hstack([sensitivity, sensitivity, found.s / found.l.clip(min=1)])


# Sensitivity s / s* and positive predictive value s / l.
SHARES = mean(
    _shares, {"measure": ["sensitivity", "sensitivity-given-rejection", "ppv"]}, (False, True, True)
)
ACCURACY = MeanOverTrials(
    summary="sensitivity and predictive value",
    score=lambda: SHARES,
    dimensions=(*TRIAL, "measure"),
    locates=True,
)
# Rejecting with a cluster that holds no true region, and with one that holds some.
# Gangnon & Clayton (2004), Environmetrics 15:797–810, section 3.2.
FALSE_REJECTION = MeanOverTrials(
    summary="rejecting in the wrong place",
    score=lambda: mean(lambda found: found.rejects & (found.s == 0)),
    locates=True,
)
LOCATED_POWER = MeanOverTrials(
    summary="rejecting in the right place",
    score=lambda: mean(lambda found: found.s > 0),
    locates=True,
)


class CostKeys(Table):
    cost_minus: float = Field(1, ge=0, description="Cost per missed region. Default 1.")
    cost_plus: float = Field(1, ge=0, description="Cost per false region. Default 1.")


def expected_cost(cost_minus: float, cost_plus: float) -> Score:
    """C⁻ E(s* − S) + C⁺ E(L − S), with L = S = 0 where the test does not reject.

    Takahashi & Tango (2006), section 6.
    """
    return mean(
        lambda found: cost_minus * (found.true_size - found.s) + cost_plus * (found.l - found.s)
    )


EXPECTED_COST = MeanOverTrials(
    summary="cost of missed and false regions", Keys=CostKeys, score=expected_cost, locates=True
)
