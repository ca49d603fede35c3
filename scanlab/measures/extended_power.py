"""Extended power and its profile: Takahashi & Tango (2006), Statistics in Medicine 25:841–852.

I(w⁻, w⁺) = Σ W(l, s) P(l, s)
W(l, s) = √[(1 − min{w⁻ (s* − s), 1}) (1 − min{w⁺ (l − s), 1})]
Q(r | s*) = I(1 / s*, r / s*)
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from scanlab.errors import InputError
from scanlab.measures.distribution import mean

Penalty = float | str  # a number, a fraction such as "1/3", or a multiple of 1/s* such as "0.5/s"
Prior = tuple[float, float] | Callable[[float], float]  # a beta distribution, or a density


def penalty(name: str, given: Penalty, true_size: int) -> float:
    """The penalty as a number.

    >>> penalty("w_plus", "0.5/s", 4), penalty("w_plus", "1/8", 4)
    (0.125, 0.125)
    """
    text = str(given).replace(" ", "").removesuffix("*")
    try:
        value = Fraction(text.removesuffix("/s")) / (true_size if text.endswith("/s") else 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name} should be like 0.25, 1/3 or 0.5/s, not {given!r}.") from None
    if not 0 <= value <= 1:
        raise InputError(f"{name} should be between 0 and 1, not {given}.")
    return float(value)


def _credit(loss: Any) -> Any:
    # The root would turn 1 - 3 × (1/3), if left at 1e-16 by rounding, into 1e-8.
    return (1 - loss).where(loss < 1 - 1e-12, 0.0) ** 0.5


def _weight(distribution: xr.Dataset, w_minus: Any, w_plus: Any) -> xr.DataArray:
    length, hits = distribution.variables["l"], distribution.variables["s"]
    missed, extra = distribution.true_size - hits, length - hits
    return xr.DataArray(_credit(missed * w_minus) * _credit(extra * w_plus))


def extended_power(distribution: xr.Dataset, w_minus: Penalty, w_plus: Penalty) -> xr.Dataset:
    """I(w⁻, w⁺): w⁻ is the penalty for each true region missed, w⁺ for each false one taken."""
    minus = penalty("w_minus", w_minus, distribution.true_size)
    plus = penalty("w_plus", w_plus, distribution.true_size)
    if plus > minus + 1e-12:
        raise InputError(f"w_plus ({plus:g}) must not exceed w_minus ({minus:g}).")
    return mean(distribution, _weight(distribution, minus, plus))


def profile(distribution: xr.Dataset, ratios: Sequence[float]) -> xr.Dataset:
    """Q(r | s*) along `r`."""
    values = np.asarray(ratios, float)
    if not ((values >= 0) & (values <= 1)).all():
        raise InputError("r should be between 0 and 1.")
    size = distribution.true_size
    weight = _weight(distribution, 1 / size, xr.Variable("r", values / size))
    return mean(distribution, weight.assign_coords(r=values))


def profile_mean(distribution: xr.Dataset, prior: Prior) -> xr.Dataset:
    """∫ Q(r | s*) p(r) dr: the area under the profile when the prior is uniform.

    The paper's equation 8 prints r in place of Q(r | s*).
    """
    size = distribution.true_size
    extras = (distribution.l - distribution.s).values
    credits = [_mean_credit(extra / size, prior) for extra in extras]
    weight = _weight(distribution, 1 / size, 0) * xr.DataArray(credits, dims="outcome")
    return mean(distribution, weight)


@cache
def _mean_credit(slope: float, prior: Prior) -> float:
    """The mean of √(1 − min{slope × r, 1}) under the prior."""
    from scipy.integrate import quad

    density = prior if callable(prior) else _beta_density(*prior)
    if not math.isclose(mass := quad(density, 0, 1)[0], 1, abs_tol=1e-4):
        raise InputError(f"the prior should integrate to 1 over [0, 1], not to {mass:.4g}.")
    end = 1 / max(slope, 1)
    return float(quad(lambda r: math.sqrt(max(1 - slope * r, 0)) * density(r), 0, end)[0])


def _beta_density(a: float, b: float) -> Callable[[float], float]:
    if not (0 < a < math.inf and 0 < b < math.inf):
        raise InputError(f"the prior's beta parameters should be positive, not {a:g} and {b:g}.")
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return lambda r: math.exp((a - 1) * math.log(r) + (b - 1) * math.log1p(-r) - log_beta)
