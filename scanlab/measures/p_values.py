"""p-values of observed statistics, from a null that is read a chunk at a time."""

from collections.abc import Callable, Iterable

import numpy as np

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import TIE
from scanlab.measures.gumbel_values import moments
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
