"""Critical values and p-values from a Gumbel distribution fitted to the null."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Floats
from scanlab.measures.critical_values import LADDER, REACH, Critical
from scanlab.methods import gumbel


class Moments(NamedTuple):
    replicates: int
    mean: float
    deviation: float
    skewness: float
    kurtosis: float

    def error_at(self, value: Floats) -> Floats:
        """The standard error of mean + k × deviation, where that equals `value`."""
        if not self.deviation:
            return np.zeros_like(value)
        k = (value - self.mean) / self.deviation
        spread = 1 + k * self.skewness + k**2 * (self.kurtosis - 1) / 4
        return np.asarray(self.deviation * np.sqrt(np.maximum(spread, 0) / max(self.replicates, 1)))


def moments(chunks: Iterable[Floats]) -> Moments:
    """Of the finite values, summed about the first of them for the sake of rounding.

    A null that all but never has a cluster, as with no cases, is taken to have one value.
    """
    origin, sums, seen = None, np.zeros(5), 0
    for chunk in chunks:
        seen += chunk.size
        values = chunk[np.isfinite(chunk)]
        if values.size:
            origin = values[0] if origin is None else origin
            first, second = values - origin, (values - origin) ** 2
            sums += [
                values.size,
                first.sum(),
                second.sum(),
                (first * second).sum(),
                (second**2).sum(),
            ]
    count = int(sums[0])
    if seen < 2:
        return Moments(count, np.nan, np.nan, np.nan, np.nan)
    if origin is None or count < 2:
        return Moments(seen, -np.inf if origin is None else origin, 0, 0, 1)
    m1, m2, m3, m4 = sums[1:] / count
    variance = max(m2 - m1**2, 0)
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    shape = (third / variance**1.5, fourth / variance**2) if variance > 1e-18 else (0, 1)
    return Moments(count, origin + m1, np.sqrt(variance * count / (count - 1)), *shape)


def critical_values(chunks: Iterable[Floats], alphas: Sequence[float]) -> Critical:
    null, alpha = moments(chunks), np.asarray(alphas, float)
    value = gumbel.upper_quantile(alpha, *gumbel.fit(null.mean, null.deviation))
    error, span = null.error_at(value), np.full(alpha.size, 2 * REACH)
    lower, upper = value - REACH * error, value + REACH * error
    ladder = value[:, None] + np.outer(error, LADDER)
    return Critical(alpha, value, lower, upper, span, ladder, null.replicates)
