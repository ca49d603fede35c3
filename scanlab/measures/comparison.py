"""The difference in power between two methods that saw the same data sets."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from scanlab.arrays import Array, Bools
from scanlab.measures.decisions import decidable, shifts, significant


class Contender(NamedTuple):
    trials: xr.Dataset
    critical: xr.Dataset


def paired_difference(
    first: Contender, second: Contender, correlation: xr.DataArray, *, located: bool
) -> xr.Dataset:
    """The first's power less the second's, with McNemar's exact test.

    `correlation` (by total and alpha) is that of the two critical values, which come from the
    same null data sets. With `located`, a rejection counts only if it holds a true region.
    """
    from scipy.special import bdtr

    shared = xr.align(first.trials, second.trials, join="inner", exclude="rank")
    (one, one_shift), (other, other_shift) = (
        _rejections(trials, contender.critical, located)
        for trials, contender in zip(shared, (first, second), strict=True)
    )
    count = one.shape[1]
    only_one, only_other = (one & ~other).sum(1), (other & ~one).sum(1)
    estimate = (only_one - only_other) / max(count, 1)
    of_trials = ((only_one + only_other) / max(count, 1) - estimate**2) / max(count, 1)
    together = correlation.transpose("total", "alpha").values * one_shift * other_shift
    of_nulls = (one_shift**2 + other_shift**2 - 2 * together).sum(0)
    discordant = only_one + only_other
    values = {
        "estimate": estimate,
        "mcse": np.sqrt(np.maximum(of_trials + of_nulls, 0)),
        "only_method": only_one,
        "only_versus": only_other,
        "p_value": np.minimum(1, 2 * bdtr(np.minimum(only_one, only_other), discordant, 0.5)),
    }
    result = xr.Dataset(
        {k: ("alpha", v) for k, v in values.items()}, {"alpha": first.critical.alpha}
    )
    replicates = (decidable(first.critical) & decidable(second.critical)) * count
    return result.where(replicates > 0).assign(replicates=replicates)


def _rejections(trials: xr.Dataset, critical: xr.Dataset, located: bool) -> tuple[Bools, Array]:
    counted = trials.s.values[:, 0] > 0 if located else True
    rejected = np.stack([decided[:, :, 0] & counted for decided in significant(trials, critical)])
    return rejected[0], shifts(rejected.sum(2) / max(rejected.shape[2], 1), critical)


def exceedance_correlation(one: Array, other: Array, replicates: int) -> float:
    """Between two critical values, from the indices of the null replicates that exceed each."""
    if not (0 < one.size < replicates and 0 < other.size < replicates):
        return 0.0
    both = np.intersect1d(one, other).size / replicates
    p, q = one.size / replicates, other.size / replicates
    return float((both - p * q) / np.sqrt(p * (1 - p) * q * (1 - q)))
