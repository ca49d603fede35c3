"""Which clusters are significant, and how that would change with other null replicates.

A measure's Monte Carlo error has two sources: the trials, and the null replicates behind the
critical values. To trace the second, decisions are made in several variants: first as they
stand, and then with each null's critical value in turn lowered and raised.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from scanlab.arrays import Array, Bools, Floats
from scanlab.kernels.likelihood import TIE


def variants(critical: xr.Dataset) -> Iterator[Floats]:
    """Critical values as [alpha, total] in each variant."""
    values = critical.transpose("alpha", "total")
    yield values.estimate.values
    for null in range(critical.sizes["total"]):
        for moved in (values.lower, values.upper):
            variant = values.estimate.values.copy()
            variant[:, null] = moved.values[:, null]
            yield variant


def significant(trials: xr.Dataset, critical: xr.Dataset) -> Iterator[Bools]:
    """[alpha, replicate, rank] in each variant.

    Between the nulls' totals critical values are interpolated, and beyond them held constant.
    """
    statistic, totals = trials.statistic.values, trials.total.values
    for values in variants(critical):
        finite = np.maximum(values, -1e300)  # -inf would spoil the interpolation
        limits = np.stack([np.interp(totals, critical.total.values, row) for row in finite])
        decided = statistic - TIE > limits[:, :, None]
        if "p_value" in trials:  # the later clusters were tested against nulls of their own
            alpha = critical.alpha.values[:, None, None]
            decided[:, :, 1:] = trials.p_value.values[:, 1:] <= alpha * (1 + 1e-12)
        # Where nothing is found, nothing is significant, whatever a fitted critical value says.
        yield decided & trials.found.values


def shifts(by_variant: Array, critical: xr.Dataset) -> Floats:
    """[total, alpha, ...] the effect of one standard error in each null's critical value.

    `by_variant` is a mean over the trials, as [variant, alpha, ...].
    """
    span = critical.span.transpose("total", "alpha").values
    change = by_variant[1::2] - by_variant[2::2]
    return np.asarray(change / span.reshape(span.shape + (1,) * (change.ndim - 2)))


def decidable(critical: xr.Dataset) -> xr.DataArray:
    """[alpha] false where a null is too unfinished to give a critical value."""
    return critical["estimate"].notnull().all("total")
