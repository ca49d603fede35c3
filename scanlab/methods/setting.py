"""All that a statistic needs to know about the map and the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.kernels.likelihood import Likelihood, tabulate_x_log_x
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions
from scanlab.windows.zones import Zones


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    map: Map
    options: MethodOptions
    prepared: Mapping[str, Array]  # by `Method.prepare`
    baseline: Floats  # [region] what cases are proportional to under the null

    @cached_property
    def zones(self) -> Zones:
        return Zones.from_arrays(len(self.map), self.prepared)

    @cached_property
    def likelihood(self) -> Likelihood:
        # Sums of integers do not depend on their order, so equally populous zones tie exactly.
        exponent = 62 - math.frexp(math.fsum(self.baseline))[1]
        units = np.rint(np.ldexp(self.baseline, exponent)).astype(np.int64)
        inside, whole = self.zones.sums(units), units.sum()
        share = inside / whole
        proper = (inside > 0) & (inside < whole)
        log_rest = np.log(np.where(proper, (whole - inside) / whole, 1.0))
        return Likelihood(
            share=share,
            log_odds=np.log(np.where(proper, share, 1.0)) - log_rest,
            log_rest=log_rest,
            people=0.0,
            high=self.options.direction != "low",
            low=self.options.direction != "high",
            min_cases=float(self.options.min_cases),
            x_log_x=_x_log_x_table(),
        )


@cache
def _x_log_x_table() -> Floats:
    table = np.empty(1 << 18)
    tabulate_x_log_x(table)
    return table
