"""The power to find a second or later cluster: Zhang, Assunção & Kulldorff (2010), section 4.

Where there are fewer true clusters than the rank, this is the test's type I error.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from scanlab.arrays import Floats
from scanlab.measures.decisions import decidable, shifts, significant


def power_by_rank(
    chunks: Iterable[xr.Dataset], critical: xr.Dataset, ranks: int, nested_replicates: int | None
) -> xr.Dataset:
    """`counted` "jointly" needs all earlier clusters to be significant; "separately" does not."""
    counts = np.zeros((1 + 2 * critical.sizes["total"], critical.sizes["alpha"], 2, ranks))
    shared = _SharedNulls(critical.alpha.values, ranks)
    replicates = 0
    for chunk in chunks:
        replicates += chunk.sizes["replicate"]
        if nested_replicates:
            shared.add(chunk)
        for variant, decided in enumerate(significant(chunk, critical)):
            counts[variant, :, 0] += np.logical_and.accumulate(decided, axis=2).sum(axis=1)
            counts[variant, :, 1] += decided.sum(axis=1)
    rates = counts / max(replicates, 1)
    variance = rates[0] * (1 - rates[0]) / max(replicates, 1)
    variance += (shifts(rates, critical) ** 2).sum(0)
    if nested_replicates and replicates:
        variance += shared.variance(replicates, nested_replicates)[:, None]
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


class _SharedNulls:
    """The error that does not average out, because trials that remove the same regions and
    cases are tested against the same nested null."""

    def __init__(self, alpha: Floats, ranks: int) -> None:
        self._alpha = alpha[:, None]
        self._near_alpha = np.zeros((alpha.size, ranks))
        self._uses: list[Counter[int]] = [Counter() for _ in range(ranks)]

    def add(self, trials: xr.Dataset) -> None:
        p, alpha = trials.p_value.values, self._alpha[:, None] * (1 + 1e-12)
        self._near_alpha += ((p > alpha / 2) & (p <= alpha)).sum(axis=1)
        for uses, names in zip(self._uses, trials.nested_null.values.T, strict=True):
            uses.update(names[names > 0].tolist())

    def variance(self, trials: int, nested_replicates: int) -> Floats:
        """[alpha, rank] A null's true level misses α, and power follows with this slope."""
        slope = self._near_alpha / trials / (self._alpha / 2)
        pairs = np.array([sum(n * (n - 1) for n in uses.values()) for uses in self._uses])
        of_level = self._alpha * (1 - self._alpha) / nested_replicates
        return np.asarray(slope**2 * of_level * pairs / trials**2)
