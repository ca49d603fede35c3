"""The usual approximations to one zone's binomial power, and the usual slips in them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import bdtrc, ndtr, pdtrc, xlogy

from scanlab.arrays import Floats


@dataclass(frozen=True)
class ZoneTest:
    """Of high rates. Arrays are by zone."""

    total: int
    share: Floats  # of the cases, under the null
    critical_llr: Floats
    risk: float

    @cached_property
    def fewest(self) -> Floats:
        """The cases at which the zone is significant."""
        cases, expected = np.arange(self.total + 1.0), self.total * self.share[:, None]
        rest = self.total - cases
        llr = xlogy(cases, cases / expected) + xlogy(rest, rest / (self.total - expected))
        return np.asarray(((cases <= expected) | (llr < self.critical_llr[:, None])).sum(axis=1))

    @property
    def chance(self) -> Floats:
        """That a case falls in the zone, when it is a cluster."""
        return self.risk * self.share / (self.risk * self.share + 1 - self.share)

    def variance(self, chance: Floats) -> Floats:
        return self.total * chance * (1 - chance)

    def binomial(self, chance: Floats | None = None, more: int = 0) -> Floats:
        below = np.minimum(self.fewest - 1 + more, self.total)
        return np.asarray(bdtrc(below, self.total, self.chance if chance is None else chance))

    def poisson(self, mean: Floats) -> Floats:
        return np.asarray(pdtrc(self.fewest - 1, mean))

    def normal(self, spread: Floats | None = None, correction: float = 0) -> Floats:
        spread = np.sqrt(self.variance(self.chance)) if spread is None else spread
        return np.asarray(ndtr((self.total * self.chance - self.fewest + correction) / spread))

    def arcsine(self) -> Floats:
        angles = np.arcsin(np.sqrt([self.chance, np.minimum(self.fewest / self.total, 1)]))
        return np.asarray(ndtr(2 * math.sqrt(self.total) * (angles[0] - angles[1])))


CALCULATIONS: dict[str, Callable[[ZoneTest], Floats]] = {
    "binomial, as stated": ZoneTest.binomial,
    "normal": ZoneTest.normal,
    "normal, corrected for continuity": lambda t: t.normal(correction=0.5),
    "normal, after the arcsine transformation": ZoneTest.arcsine,
    "Poisson, with the binomial's mean": lambda t: t.poisson(t.total * t.chance),
    "Poisson, with the risk times the expected cases": lambda t: t.poisson(
        t.total * t.share * t.risk
    ),
    "slip: the risk times the share, not scaled down": lambda t: t.binomial(
        np.minimum(t.risk * t.share, 1)
    ),
    "slip: more than the critical count": lambda t: t.binomial(more=1),
    "slip: the continuity correction the wrong way": lambda t: t.normal(correction=-0.5),
    "slip: the null's deviation": lambda t: t.normal(np.sqrt(t.variance(t.share))),
    "slip: the variance for the deviation": lambda t: t.normal(t.variance(t.chance)),
    "slip: twice the critical LLR": lambda t: replace(
        t, critical_llr=2 * t.critical_llr
    ).binomial(),
    "slip: half the critical LLR": lambda t: replace(t, critical_llr=t.critical_llr / 2).binomial(),
    "slip: the excess risk for the risk": lambda t: replace(t, risk=t.risk - 1).binomial(),
    "slip: the risk's logarithm": lambda t: replace(t, risk=math.log(t.risk)).binomial(),
    "slip: the risk's square root": lambda t: replace(t, risk=math.sqrt(t.risk)).binomial(),
}
