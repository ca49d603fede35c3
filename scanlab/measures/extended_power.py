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
from pydantic import Field, SkipValidation

from scanlab.arrays import Floats
from scanlab.errors import InputError
from scanlab.measures.distribution import Detections, mean
from scanlab.measures.measure import TRIAL, MeanOverTrials
from scanlab.measures.scores import Score
from scanlab.schema import Listed, Table

Penalty = float | str  # a number, a fraction such as "1/3", or a multiple of 1/s* such as "0.5/s"
Prior = tuple[float, float] | Callable[[float], float]  # a beta distribution, or a density
PROFILE_RATIOS = tuple(step / 20 for step in range(21))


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


def _credit(loss: Any) -> Floats:
    # The root would turn 1 - 3 × (1/3), if left at 1e-16 by rounding, into 1e-8.
    return np.asarray(np.sqrt(np.where(loss < 1 - 1e-12, 1 - loss, 0.0)))


def _weight(found: Detections, w_minus: Any, w_plus: Any) -> Floats:
    missed, extra = found.true_size - found.s, found.l - found.s
    return found.rejects * _credit(missed * w_minus) * _credit(extra * w_plus)


def weight(found: Detections, w_minus: Penalty, w_plus: Penalty) -> Floats:
    """W(l, s): w⁻ is the penalty for each true region missed, w⁺ for each false one taken."""
    sizes, size_of = np.unique(found.true_size, return_inverse=True)
    minus = np.array([penalty("w_minus", w_minus, size) for size in sizes.tolist()])
    plus = np.array([penalty("w_plus", w_plus, size) for size in sizes.tolist()])
    for wrong in np.flatnonzero(plus > minus + 1e-12):
        raise InputError(f"w_plus ({plus[wrong]:g}) must not exceed w_minus ({minus[wrong]:g}).")
    return _weight(found, minus[size_of], plus[size_of])


def extended_power(w_minus: Penalty, w_plus: Penalty | None) -> Score:
    """I(w⁻, w⁺)."""
    return mean(lambda found: weight(found, w_minus, w_minus if w_plus is None else w_plus))


def profile(r: Sequence[float]) -> Score:
    """Q(r | s*) along `r`."""
    ratios = np.asarray(r, float)
    if not ((ratios >= 0) & (ratios <= 1)).all():
        raise InputError("r should be between 0 and 1.")
    return mean(
        lambda found: _weight(found, 1 / found.true_size, ratios / found.true_size), {"r": list(r)}
    )


def profile_mean(prior: Prior) -> Score:
    """∫ Q(r | s*) p(r) dr: the area under the profile when the prior is uniform.

    The paper's equation 8 prints r in place of Q(r | s*).
    """

    def integrated(found: Detections) -> Floats:
        slopes, slope_of = np.unique((found.l - found.s) / found.true_size, return_inverse=True)
        credits = np.array([_mean_credit(slope, prior) for slope in slopes.tolist()])
        return np.asarray(_weight(found, 1 / found.true_size, 0) * credits[slope_of])

    return mean(integrated)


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


class PenaltyKeys(Table):
    # `penalty` reads these, as it would a Fraction.
    w_minus: SkipValidation[str] = Field(
        "1/s", description="Penalty per missed region. Default 1/s."
    )
    w_plus: SkipValidation[str | None] = Field(
        None, description="Penalty per false region. Default w-minus."
    )


class ProfileKeys(Table):
    r: Listed[float] = Field(PROFILE_RATIOS, description="Where to evaluate it.")


class PriorKeys(Table):
    prior: Prior = Field((1, 1), description="The parameters of a beta prior.")


EXTENDED_POWER = MeanOverTrials(
    summary="I(w⁻, w⁺)", Keys=PenaltyKeys, score=extended_power, locates=True
)
PROFILE = MeanOverTrials(
    summary="Q(r | s*)", Keys=ProfileKeys, score=profile, dimensions=(*TRIAL, "r"), locates=True
)
PROFILE_AREA = MeanOverTrials(
    summary="mean of Q(r | s*) under a prior on r", Keys=PriorKeys, score=profile_mean, locates=True
)
