"""The bivariate power distribution P(l, s), and means over it.

P(l, s) is the probability of rejecting with a cluster of l regions, s of them in the true
cluster: Tango & Takahashi (2005), International Journal of Health Geographics 4:11. With
several significant clusters, l and s count their union.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from scanlab.arrays import Array
from scanlab.measures.decisions import decidable, shifts, significant


def tally(chunks: Iterable[xr.Dataset], critical: xr.Dataset, true_size: int) -> xr.Dataset:
    """P(l, s) along `outcome`, which lists the pairs (l, s) that occur.

    Each chunk has `statistic`, `found`, `l` and `s` by replicate and rank, and each `total`.
    """
    shape = (1 + 2 * critical.sizes["total"], critical.sizes["alpha"])
    counts: dict[int, Array] = defaultdict(lambda: np.zeros(shape))
    replicates = 0
    for chunk in chunks:
        replicates += chunk.sizes["replicate"]
        codes = (chunk.l * (true_size + 1) + chunk.s).values.astype(np.int64)
        pairs, pair_of = np.unique(codes, return_inverse=True)
        found = np.zeros((*shape, pairs.size))
        for variant, decided in enumerate(significant(chunk, critical)):
            for alpha, clusters in enumerate(np.logical_and.accumulate(decided, 2).sum(2)):
                rejected = np.flatnonzero(clusters)
                outcomes = pair_of[rejected, clusters[rejected] - 1]
                found[variant, alpha] = np.bincount(outcomes, minlength=pairs.size)
        for index in np.flatnonzero(found.any(axis=(0, 1))):
            counts[int(pairs[index])] += found[:, :, index]
    codes = np.array(sorted(counts), np.int64)
    stacked = np.moveaxis(np.reshape([counts[code] for code in codes], (-1, *shape)), 0, -1)
    probability = stacked / max(replicates, 1)
    length, hits = np.divmod(codes, true_size + 1)
    return xr.Dataset(
        {
            "probability": (("alpha", "outcome"), probability[0]),
            "shift": (("total", "alpha", "outcome"), shifts(probability, critical)),
            "replicates": decidable(critical) * replicates,
        },
        {"alpha": critical.alpha, "l": ("outcome", length), "s": ("outcome", hits)},
        {"true_size": true_size},
    )


def from_counts(
    counts: Mapping[tuple[int, int], int], *, trials: int, true_size: int
) -> xr.Dataset:
    """The distribution in a published table of rejections by (l, s)."""
    length, hits = np.transpose(list(counts))
    probability = xr.DataArray(np.array(list(counts.values())) / trials, dims="outcome")
    return xr.Dataset(
        {"probability": probability, "shift": (0 * probability).expand_dims("total")},
        {"l": ("outcome", length), "s": ("outcome", hits)},
        {"true_size": true_size},
    ).assign(replicates=trials)


def mean(distribution: xr.Dataset, weight: xr.DataArray) -> xr.Dataset:
    """The mean over all trials of a weight by `outcome`; a trial that does not reject has 0."""
    # Variables have no labels to align, which makes them many times quicker than DataArrays.
    probability, shift, replicates = (
        distribution.variables[name] for name in ("probability", "shift", "replicates")
    )
    weights, known = weight.variable, replicates.where(replicates > 0)
    estimate = (probability * weights).sum("outcome", skipna=False).where(replicates > 0)
    square = (probability * weights**2).sum("outcome", skipna=False)
    of_trials = (square - estimate**2).clip(min=0) / known
    of_nulls = ((shift * weights).sum("outcome", skipna=False) ** 2).sum("total")
    return xr.Dataset(
        {"estimate": estimate, "mcse": (of_trials + of_nulls) ** 0.5, "replicates": replicates},
        {
            name: labelled.coords[name].variable
            for labelled in (distribution, weight)
            for name in labelled.indexes
            if name in estimate.dims
        },
    )


def mean_given_rejection(distribution: xr.Dataset, weight: xr.DataArray) -> xr.Dataset:
    """The mean of a weight over the trials that reject, with its error by the delta method."""
    rejecting = power(distribution).estimate
    rejecting = rejecting.where(rejecting > 0)
    estimate = mean(distribution, weight).estimate / rejecting
    return mean(distribution, (weight - estimate) / rejecting).assign(estimate=estimate)


def power(distribution: xr.Dataset) -> xr.Dataset:
    """The probability of rejecting, for whatever reason."""
    return mean(distribution, xr.ones_like(distribution.l, float))


def joint(distribution: xr.Dataset) -> xr.Dataset:
    """P(l, s) along `outcome`, with errors."""
    probability, replicates = distribution.probability, distribution.replicates
    of_trials = probability * (1 - probability) / replicates.where(replicates > 0)
    mcse = (of_trials + (distribution["shift"] ** 2).sum("total")) ** 0.5
    return xr.Dataset({"estimate": probability, "mcse": mcse, "replicates": replicates})


def marginal(distribution: xr.Dataset, of: str) -> xr.Dataset:
    """P(l, +) or P(+, s)."""
    values = np.unique(distribution[of])
    levels = xr.DataArray(values, {"level": values})
    return mean(distribution, (distribution[of] == levels).astype(float)).rename(level=of)
