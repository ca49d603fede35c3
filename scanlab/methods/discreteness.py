"""Whether a statistic is too discrete for its critical values to be interpolated between totals.

The critical value of a discrete statistic is one of a few likely values. These move with the
total, and a line between two totals passes now above one and now below it, taking or leaving its
whole probability. Values that are bunched without being equal do the same.

On the Gumbel scale t = −log(−log F), the quantiles of a smooth null lie on a gentle curve, and
those of a discrete one on a staircase. Its `roughness` is how far they stray from such a curve,
in units of t: roughly, the relative error in level of a critical value that ignores the steps.
"""

import math

import numpy as np

from scanlab.arrays import Floats

JUDGED_REPLICATES = 9999  # the first so many of a null

_TOLERATED = 0.03
_MOST_FORGIVEN = 0.045  # of what chance adds: a small null is not taken for smooth on trust
_POINTS_A_STRIDE, _STRIDE = 8, 0.4
# From the median to the upper 2%.
_SCALE = np.arange(-math.log(math.log(2)), -math.log(-math.log(0.98)), _STRIDE / _POINTS_A_STRIDE)
_TAILS = -np.expm1(-np.exp(-_SCALE))


def roughness(null: Floats) -> float:
    quantiles = np.sort(null)[::-1][(null.size * _TAILS).astype(int)]
    n = _POINTS_A_STRIDE
    low, middle, high = quantiles[: -2 * n], quantiles[n:-n], quantiles[2 * n :]
    if not (np.isfinite(low).all() and (high > low).all()):
        return math.inf
    bends = 2 * _STRIDE * (high - 2 * middle + low) / (high - low)
    return float(bends.std() / math.sqrt(6))  # a second difference has six times the variance


def is_discrete(null: Floats) -> bool:
    """
    >>> rng = np.random.default_rng(0)
    >>> is_discrete(rng.gumbel(size=9999)), is_discrete(rng.gumbel(size=9999).round(0))
    (False, True)
    """
    by_chance = min(1.2 / math.sqrt(null.size), _MOST_FORGIVEN)
    return roughness(null) > math.hypot(_TOLERATED, by_chance)
