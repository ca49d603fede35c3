"""An exponential that vectorises, and gives the same bits on every processor."""

import math
from typing import Any

import numpy as np
from numba import types

from scanlab.kernels.jit import inlined, operation

REACH = 700.0  # arguments are clipped to ± this, just short of overflow and of subnormals

_LOG_2_HIGH, _LOG_2_LOW = math.log(2), 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the lowest bits
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@operation
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c with one rounding: asked for outright, so that no compiler has a choice."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@inlined
def exp(x: float) -> float:
    """eˣ = 2ᵏ eʳ with |r| ≤ log(2) / 2, to within a few units in the last place."""
    x = min(max(x, -REACH), REACH)
    rounded = _fma(x, 1 / _LOG_2_HIGH, _ROUNDER)
    k = rounded - _ROUNDER
    r = _fma(-k, _LOG_2_LOW, _fma(-k, _LOG_2_HIGH, x))
    odd = even = 0.0  # two short chains of arithmetic overlap where one long one cannot
    for place in range(0, len(_TAYLOR), 2):
        odd, even = _fma(odd, r * r, _TAYLOR[place]), _fma(even, r * r, _TAYLOR[place + 1])
    series = _fma(odd, r, even)
    two_to_k = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return float(series * two_to_k)
