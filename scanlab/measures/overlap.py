"""How well the detected regions D match the true ones T, with each region weighed as one likes.

D is the union of the significant clusters, and is empty if the test does not reject. The Tanimoto
coefficients are from Guttmann et al. (2015), PLoS ONE 10:e0130594.
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.measures.judged import Judged
from scanlab.measures.measure import TRIAL, MeanOverTrials
from scanlab.measures.trial_scores import TrialScore
from scanlab.schema import Table

_NAMES = ["sensitivity", "ppv", "specificity", "accuracy", "tanimoto", "cumulated-tanimoto"]


class OverlapKeys(Table):
    weight: Literal["regions", "population", "expected"] = Field(
        "regions", description="regions (the default), population or expected."
    )


def _shares(trials: Judged, weight: str) -> tuple[Floats, Floats]:
    map = trials.map
    by_name = {"regions": np.ones(len(map)), "population": map.population, "expected": map.baseline}
    if (weights := by_name[weight]) is None:
        raise InputError("weight: the map has no population. Weigh by 'expected' instead.")
    detected, both, true = trials.weighed(weights)
    whole, either = weights.sum(), detected + true - both

    def share(part: Floats, of: Floats) -> Floats:
        return np.asarray(part / np.where(of > 1e-12 * whole, of, np.nan))

    sensitivity, ppv, tanimoto = share(both, true), share(both, detected), share(both, either)
    specificity, accuracy = share(whole - either, whole - true), (whole - either + both) / whole
    ppv = np.where(np.isnan(true), np.nan, np.nan_to_num(ppv))
    values = [sensitivity, ppv, specificity, accuracy, tanimoto, tanimoto]
    # Σ w(D∩T) / Σ w(D∪T) is the mean of the coefficients, weighted by w(D∪T).
    return np.column_stack(values).clip(0, 1), np.column_stack([np.ones((len(trials), 5)), either])


OVERLAP = MeanOverTrials(
    summary="sensitivity, PPV, specificity, accuracy and Tanimoto coefficients, by a weight",
    Keys=OverlapKeys,
    score=lambda weight: TrialScore(partial(_shares, weight=weight), {"measure": _NAMES}),
    rows="tested",
    dimensions=(*TRIAL, "measure"),
    locates=True,
)
