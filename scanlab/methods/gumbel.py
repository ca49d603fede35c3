"""The Gumbel distribution, fitted by moments.

Abrams, Kleinman & Kulldorff (2010), International Journal of Health Geographics 9:61.
"""

from typing import Any

import numpy as np


def fit(mean: Any, deviation: Any) -> tuple[Any, Any]:
    """The location and scale with this mean and standard deviation."""
    scale = deviation * np.sqrt(6) / np.pi
    return mean - np.euler_gamma * scale, scale


def upper_quantile(alpha: Any, location: Any, scale: Any) -> Any:
    return location - scale * np.log(-np.log1p(-alpha))


def tail(value: Any, location: Any, scale: Any) -> Any:
    """P(G > value), which is never 0.

    >>> f"{tail(50.0, 0, 1):.3e}", bool(tail(5000.0, 0, 1) > 0)
    ('1.929e-22', True)
    """
    standard = np.maximum((value - location) / scale, -50)
    return np.maximum(-np.expm1(-np.exp(-standard)), np.finfo(float).tiny)
