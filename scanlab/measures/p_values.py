"""p-values of observed statistics, from a null that is read a chunk at a time."""

from collections.abc import Callable, Iterable

import numpy as np

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import TIE
from scanlab.measures.gumbel_values import Moments, moments
from scanlab.methods import gumbel

Chunks = Callable[[], Iterable[Floats]]


def monte_carlo(statistics: Floats, null: Chunks) -> tuple[Floats, Floats]:
    """(1 + #{null ≥ observed}) / (R + 1), and its standard error.

    >>> monte_carlo(np.array([2.0]), lambda: [np.array([1.0, 2.0, 3.0, 0.0])])[0]
    array([0.6])
    """
    reached, replicates = np.zeros(statistics.size), 0
    for chunk in null():
        reached += chunk.size - np.searchsorted(np.sort(chunk), statistics - TIE)
        replicates += chunk.size
    p = (1 + reached) / (1 + replicates)
    return p, binomial_error(p, replicates)


def binomial_error(p: Floats, replicates: int) -> Floats:
    return np.asarray(np.sqrt(p * (1 - p) / replicates))


def from_gumbel(statistics: Floats, null: Chunks) -> tuple[Floats, Floats]:
    """The tail of the fitted Gumbel distribution, and its standard error."""
    fitted = moments(null())
    if not fitted.deviation > TIE:  # a null that never varies has no tail to fit
        return monte_carlo(statistics, null)
    location, scale = gumbel.fit(fitted.mean, fitted.deviation)
    values = np.maximum(statistics, location - 50 * scale)
    p = gumbel.tail(values, location, scale)
    density = np.exp(-(values - location) / scale) * (1 - p) / scale
    return p, density * fitted.error_at(values)


def between_nulls(statistics: Floats, low: Floats, high: Floats, way: Floats) -> Floats:
    """Monte Carlo p-values from two nulls in falling order, interpolated quantile by quantile.

    >>> low, high = np.array([3.0, 2, 1]), np.array([5.0, 4, 3])
    >>> between_nulls(np.array([3.5, 3.5]), low, high, np.array([0, 0.5]))
    array([0.25, 0.5 ])
    """
    size = min(low.size, high.size)
    ranks = [np.arange(1, size + 1) * (each.size + 1) // (size + 1) - 1 for each in (low, high)]
    low, high = (np.maximum(each[at], -1e300) for each, at in zip((low, high), ranks, strict=True))
    reached, beyond = np.zeros(statistics.size, int), np.full(statistics.size, size)
    while (undecided := reached < beyond).any():
        middle = np.minimum((reached + beyond) // 2, size - 1)
        reaches = (1 - way) * low[middle] + way * high[middle] >= statistics - TIE
        reached = np.where(undecided & reaches, middle + 1, reached)
        beyond = np.where(undecided & ~reaches, middle, beyond)
    return (1 + reached) / (1 + size) if size else np.full(statistics.size, np.nan)


def between_gumbels(statistics: Floats, low: Moments, high: Moments, way: Floats) -> Floats:
    """The same from two fitted distributions."""
    mean = (1 - way) * max(low.mean, -1e90) + way * max(high.mean, -1e90)
    location, scale = gumbel.fit(mean, (1 - way) * low.deviation + way * high.deviation)
    return np.asarray(gumbel.tail(statistics - TIE, location, np.maximum(scale, 1e-200)))
