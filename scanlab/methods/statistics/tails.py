"""−log of the gamma distribution's tails, which are often too small for a float."""

import numpy as np

from scanlab.arrays import Floats

_LEAST = 1e-280
_TERMS = np.arange(1, 600)  # where a tail is that small, the last are negligible


def minus_log_upper(shape: Floats | float, x: Floats) -> Floats:
    """
    >>> minus_log_upper(1, np.array([0.0, 3, 3000])).round(9).tolist()
    [0.0, 3.0, 3000.0]
    """
    from scipy import special

    shape, x = np.broadcast_arrays(shape, x)
    tail = special.gammaincc(shape, x)
    found, far = 0 - np.log(np.maximum(tail, _LEAST)), tail < _LEAST
    a, x = shape[far], x[far]
    series = np.cumprod((a[:, None] - _TERMS) / x[:, None], axis=1).sum(axis=1)
    found[far] = x - (a - 1) * np.log(x) + special.gammaln(a) - np.log1p(series)
    return np.asarray(found)


def minus_log_lower(shape: float, x: Floats) -> Floats:
    """Also −log P(Poisson(x) ≥ shape)."""
    from scipy import special

    tail = special.gammainc(shape, x)
    found, far = 0 - np.log(np.maximum(tail, _LEAST)), tail < _LEAST
    x = x[far]
    series = np.cumprod(x[:, None] / (shape + _TERMS), axis=1).sum(axis=1)
    found[far] = x - shape * np.log(x) + special.gammaln(shape + 1) - np.log1p(series)
    return np.asarray(found)
