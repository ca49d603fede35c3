"""Unbiased selection and detection: Gangnon (2012), Biometrics 68:174–182, section 4.

Under the null, a fair method puts every region in its most likely cluster equally often:
over all replicates (selection), or over those that reject (detection).
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import xarray as xr

from scanlab.arrays import Bools, Floats
from scanlab.kernels.likelihood import TIE
from scanlab.measures.critical_values import Critical
from scanlab.methods.protocol.detected import Detected

NullChunks = Iterable[tuple[Floats, Detected]]  # the statistics, and the regions detected
# The sums, over the chosen replicates, of some values and of their squares.
Sums = Callable[[Detected, Bools], tuple[Floats, Floats]]


def by_region(chunks: NullChunks, critical: Critical | None, regions: int) -> xr.Dataset:
    """The probability of being in the cluster, by `region`; given rejection if `critical`."""

    def sums(detected: Detected, chosen: Bools) -> tuple[Floats, Floats]:
        covered = detected.coverage(chosen)
        return covered, covered

    return _means(chunks, critical, sums, "region", regions)


def by_group(
    chunks: NullChunks, critical: Critical | None, groups: Mapping[str, Bools]
) -> xr.Dataset:
    """The mean of that probability over each group of regions, by `group`."""

    def sums(detected: Detected, chosen: Bools) -> tuple[Floats, Floats]:
        own, first = detected.subset(chosen), np.zeros(chosen.sum(), np.int64)
        shares = np.stack([own.overlap(g[None], first)[1][:, 0] / g.sum() for g in groups.values()])
        return shares.sum(1), (shares**2).sum(1)

    sizes = xr.DataArray([group.sum() for group in groups.values()], {"group": list(groups)})
    return _means(chunks, critical, sums, "group", len(groups)).assign(regions=sizes)


def mean_membership(chunks: Iterable[Floats], regions: int) -> xr.Dataset:
    """The mean posterior probability of being in the cluster, from [replicate, region] chunks."""
    sums, replicates = np.zeros((2, regions)), 0
    for chunk in chunks:
        sums += [chunk.sum(axis=0, dtype=float), np.square(chunk, dtype=float).sum(axis=0)]
        replicates += len(chunk)
    mean, square = sums / (replicates or np.nan)
    mcse = np.sqrt(np.maximum(square - mean**2, 0) / (replicates or np.nan))
    return xr.Dataset(
        {"estimate": ("region", mean), "mcse": ("region", mcse), "replicates": replicates}
    )


def standard_groups(edge: Bools, multiplicity: Floats | None) -> dict[str, Bools]:
    """Edge and interior, and the quartiles of local multiplicity. Ties stay in one quartile."""
    groups = {"edge": edge, "interior": ~edge}
    if multiplicity is not None:
        quartile = np.searchsorted(np.quantile(multiplicity, [0.25, 0.5, 0.75]), multiplicity)
        groups |= {f"quartile {number + 1}": quartile == number for number in range(4)}
    return {name: group for name, group in groups.items() if group.any()}


def _means(
    chunks: NullChunks, critical: Critical | None, sums: Sums, dimension: str, size: int
) -> xr.Dataset:
    alpha = np.ones(1) if critical is None else critical.alpha
    # Index 0 is for the replicates that reject, and 1 for those near the critical value.
    counts, totals = np.zeros((2, alpha.size, 1)), np.zeros((2, 2, alpha.size, size))
    replicates = 0
    for statistic, detected in chunks:
        replicates += statistic.size
        for level in range(alpha.size):
            for kind, chosen in enumerate(_choose(statistic, critical, level)):
                counts[kind, level] += chosen.sum()
                totals[:, kind, level] += sums(detected, chosen)
    rejecting = np.where(counts[0] > 0, counts[0], np.nan)
    estimate, square = totals[:, 0] / rejecting
    at_critical = totals[0, 1] / np.maximum(counts[1], 1)
    # The second term is the critical value's: which replicates count is itself estimated.
    variance = square - estimate**2 + (1 - alpha[:, None]) * (estimate - at_critical) ** 2
    dimensions = ("alpha", dimension)
    result = xr.Dataset(
        {
            "estimate": (dimensions, estimate),
            "mcse": (dimensions, np.sqrt(np.maximum(variance, 0) / rejecting)),
            "replicates": replicates,
        },
        {"alpha": alpha},
    )
    return result.squeeze("alpha", drop=True) if critical is None else result


def _choose(statistic: Floats, critical: Critical | None, level: int) -> list[Bools]:
    if critical is None:
        return [np.ones(statistic.size, bool)]
    value, lower, upper = critical.estimate[level], critical.lower[level], critical.upper[level]
    return [statistic - TIE > value, (statistic >= lower - TIE) & (statistic <= upper + TIE)]
