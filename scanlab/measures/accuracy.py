"""How well the regions detected match the true ones."""

import math

import xarray as xr

from scanlab.errors import InputError
from scanlab.measures.distribution import mean, mean_given_rejection


def accuracy(distribution: xr.Dataset) -> xr.Dataset:
    """Sensitivity s / s* and positive predictive value s / l, along `measure`."""
    found = distribution.s / distribution.true_size
    measures = {
        "sensitivity": mean(distribution, found),
        "sensitivity-given-rejection": mean_given_rejection(distribution, found),
        "ppv": mean_given_rejection(distribution, distribution.s / distribution.l.clip(min=1)),
    }
    labelled = [value.expand_dims(measure=[name]) for name, value in measures.items()]
    return xr.concat(labelled, "measure")


def false_rejection(distribution: xr.Dataset) -> xr.Dataset:
    """The probability of rejecting with a cluster that holds no true region.

    Gangnon & Clayton (2004), Environmetrics 15:797–810, section 3.2.
    """
    return mean(distribution, (distribution.s == 0).astype(float))


def located_power(distribution: xr.Dataset) -> xr.Dataset:
    """The probability of rejecting with a cluster that holds a true region."""
    return mean(distribution, (distribution.s > 0).astype(float))


def expected_cost(distribution: xr.Dataset, cost_minus: float, cost_plus: float) -> xr.Dataset:
    """C⁻ E(s* − S) + C⁺ E(L − S), with L = S = 0 where the test does not reject.

    Takahashi & Tango (2006), section 6.
    """
    if not (0 <= cost_minus < math.inf and 0 <= cost_plus < math.inf):
        raise InputError("cost_minus and cost_plus should be finite and not negative.")
    beyond_missing_all = cost_plus * (distribution.l - distribution.s) - cost_minus * distribution.s
    cost = mean(distribution, beyond_missing_all)
    return cost.assign(estimate=cost.estimate + cost_minus * distribution.true_size)
