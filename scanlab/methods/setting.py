"""All that a method needs to know about the map and the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.kernels.likelihood import Likelihood, fill_shares, tabulate_x_log_x
from scanlab.kernels.single import fill_llrs
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions
from scanlab.windows.zones import Zones


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    map: Map
    options: MethodOptions
    bernoulli: bool
    prepared: Mapping[str, Array]  # by `Method.prepare`
    baseline: Floats  # [region] the map's, until earlier clusters are removed or fitted
    calibration: Mapping[str, Array] = field(default_factory=dict)  # by `Method.calibrate`

    @cached_property
    def zones(self) -> Zones:
        return Zones.from_arrays(len(self.map), self.prepared)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_of(self.zones)

    def likelihood_of(self, zones: Zones) -> Likelihood:
        whole = math.fsum(self.baseline)
        share, log_odds, log_rest = np.empty((3, zones.region.size))
        model = Likelihood(
            share=share,
            log_odds=log_odds,
            log_rest=log_rest,
            people=whole if self.bernoulli else 0.0,
            high=self.options.direction != "low",
            low=self.options.direction != "high",
            min_cases=float(self.options.min_cases),
            x_log_x=_x_log_x_table(),
        )
        # Sums of integers do not depend on their order, so equally populous zones tie exactly.
        units = np.rint(np.ldexp(self.baseline, 62 - math.frexp(whole)[1])).astype(np.int64)
        fill_shares(zones.sums(units), units.sum(), model)
        return model

    def llrs(self, counts: Array) -> Floats:
        """[step] each zone's log likelihood ratio in one data set."""
        return _llrs(self.zones, self.likelihood, counts)

    def llr_of(self, members: Array, counts: Array) -> float:
        """The log likelihood ratio of any set of regions."""
        regions = np.flatnonzero(members).astype(np.int32)
        steps = np.arange(regions.size, dtype=np.int32)
        chain = Zones(len(self.map), regions, steps - 1, steps == regions.size - 1)
        return float(_llrs(chain, self.likelihood_of(chain), counts).max(initial=0))


def _llrs(zones: Zones, model: Likelihood, counts: Array) -> Floats:
    llrs = np.empty(zones.region.size)
    fill_llrs(model, zones.is_zone, zones.sums(counts.astype(float)), math.fsum(counts), llrs)
    return llrs


@cache
def _x_log_x_table() -> Floats:
    table = np.empty(1 << 18)
    tabulate_x_log_x(table)
    return table
