"""The power to find a second or later cluster: Zhang, Assunção & Kulldorff (2010), section 4.

Where there are fewer true clusters than the rank, this is the test's type I error.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from scanlab.measures.decisions import decidable, shifts, significant


def power_by_rank(chunks: Iterable[xr.Dataset], critical: xr.Dataset, ranks: int) -> xr.Dataset:
    """`counted` "jointly" needs all earlier clusters to be significant; "separately" does not."""
    counts = np.zeros((1 + 2 * critical.sizes["total"], critical.sizes["alpha"], 2, ranks))
    replicates = 0
    for chunk in chunks:
        replicates += chunk.sizes["replicate"]
        for variant, decided in enumerate(significant(chunk, critical)):
            counts[variant, :, 0] += np.logical_and.accumulate(decided, axis=2).sum(axis=1)
            counts[variant, :, 1] += decided.sum(axis=1)
    rates = counts / max(replicates, 1)
    variance = rates[0] * (1 - rates[0]) / max(replicates, 1) + (shifts(rates, critical) ** 2).sum(
        0
    )
    dimensions = ("alpha", "counted", "rank")
    result = xr.Dataset(
        {"estimate": (dimensions, rates[0]), "mcse": (dimensions, np.sqrt(variance))},
        {
            "alpha": critical.alpha,
            "counted": ["jointly", "separately"],
            "rank": np.arange(ranks) + 1,
        },
    )
    behind = decidable(critical) * replicates
    return result.where(behind > 0).assign(replicates=behind)
