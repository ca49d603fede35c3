"""The exact null of the scan over single regions, against which simulations can be judged.

A multinomial is independent Poisson counts given their sum (Levin 1981, Annals of Statistics
9:1123–1125). The largest LLR is below a value when every count is below its own limit. The chance
of that, and of the right sum, is read from the product of the cut counts' Fourier transforms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from scanlab.arrays import Floats
from scanlab.methods import gumbel

_LARGEST_LLR = 32  # beyond which the chances are lost in rounding
_DRAWS = 10_000_000


class Null(NamedTuple):
    values: Floats  # in rising order, from 0
    at_most: Floats  # the chance of each value or a lower one


def _poisson(counts: Floats, mean: float) -> Floats:
    return np.asarray(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))


def largest_of_single_regions(baseline: Floats, total: int, min_cases: int) -> Null:
    """For high rates under the Poisson model."""
    counts = np.arange(total + 1.0)
    period = 12 * math.isqrt(total) + 32  # sums that far from the total have no weight
    turns = np.exp(2j * np.pi * np.outer(counts, np.arange(period)) / period)
    llrs, steps, start = [], [], np.zeros(period, complex)
    for mean in total * baseline[baseline > 0] / baseline.sum():
        llr = xlogy(counts, counts / mean) + xlogy(
            total - counts, (total - counts) / (total - mean)
        )
        first = max(math.floor(mean) + 1, min_cases)  # the lowest count that scores
        stop = first + int(np.sum(llr[first:] < _LARGEST_LLR))
        cut = np.cumsum(_poisson(counts[:stop], mean)[:, None] * turns[:stop], axis=0)[first - 1 :]
        logs = np.log(np.where(cut == 0, 1e-300, cut))
        start += logs[0]
        llrs.append(llr[first:stop])
        steps.append(np.diff(logs, axis=0))
    # As the value rises, one region's limit after another goes up by one.
    order = np.argsort(values := np.concatenate(llrs))
    products = np.exp(np.cumsum([start, *np.concatenate(steps)[order]], axis=0))
    at_most = (products @ turns[total].conj()).real / period / _poisson(counts, total)[total]
    return Null(np.append(0, values[order]), np.maximum.accumulate(at_most.clip(0, 1)))


def attained_level(null: Null, fitted_to: int, alpha: Floats) -> tuple[Floats, Floats]:
    """[alpha] the mean true level of Gumbel critical values, and its error from the finite fits."""
    draws = np.random.default_rng(fitted_to).random((_DRAWS // fitted_to, fitted_to))
    samples = null.values[np.searchsorted(null.at_most[:-1], draws)]
    fits = gumbel.fit(samples.mean(axis=1), samples.std(axis=1, ddof=1))
    critical = gumbel.upper_quantile(alpha[:, None], *fits)
    levels = 1 - null.at_most[np.searchsorted(null.values, critical, side="right") - 1]
    return levels.mean(axis=1), levels.std(axis=1) / math.sqrt(len(draws))
