"""A global test: T = (r − p)ᵀ A (r − p), for observed and expected shares and a closeness A.

Tango (1995), Statistics in Medicine 14:2323–2334; Rogerson (1999), Geographical Analysis
31:130–147.
"""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from scanlab.arrays import Floats
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import MethodKeys
from scanlab.methods.statistics.quadratic import Quadratic, by_distance, quadratic_forms
from scanlab.schema import Number

Scale = Annotated[Number, Field(gt=0)]


class TangoKeys(MethodKeys):
    scale: Scale | None = None
    """The distance over which tango takes regions to be close, in the map's unit."""
    kernel: Literal["exponential", "gaussian", "rogerson"] = "exponential"
    """How closeness falls with distance, for tango."""


class Tango(Quadratic):
    Keys = TangoKeys
    required = ("scale",)
    is_linear = False  # it falls as one over the total

    @cached_property
    def _closeness(self) -> Floats:
        if self.options.kernel == "gaussian":
            return gaussian(self.setting.map, self.options.scale)
        return by_distance(self.setting.map, lambda d: np.exp(-d / self.options.scale))

    def statistics(self, counts: Floats) -> Floats:
        residuals, shares = self.residuals(counts), self.setting.shares
        if self.options.kernel == "rogerson":  # whose A is over √(pᵢ pⱼ)
            residuals /= np.sqrt(np.where(shares > 0, shares, 1))
        return quadratic_forms(residuals, self._closeness)


def gaussian(map: Map, scale: float) -> Floats:
    return by_distance(map, lambda d: np.exp(-4 * (d / scale) ** 2))
