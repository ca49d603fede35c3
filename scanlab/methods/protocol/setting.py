"""All that a method needs to know about the map and the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import Likelihood, fill_shares, tabulate_x_log_x
from scanlab.kernels.statistics.single import fill_llrs
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.windows.zones import Zones

STREAMED = "circles"  # is prepared, in place of the zones, where they are too many to list


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    map: Map
    options: WindowKeys
    bernoulli: bool
    prepared: Mapping[str, Array]  # by `Method.prepare`
    baseline: Floats  # [region] the map's, until earlier clusters are removed or fitted
    calibration: Mapping[str, Array] = field(default_factory=dict)  # by `Method.calibrate`
    team_size: int = 1  # how many methods share the worker's memory

    @cached_property
    def zones(self) -> Zones:
        if STREAMED in self.prepared:  # for the few measures that need a list
            return self.options.list_zones(self.map)
        return Zones.from_arrays(len(self.map), self.prepared)

    @property
    def steps(self) -> int:
        """Roughly how many zones there are, without listing them; 0 if there is no window."""
        if STREAMED in self.prepared:
            return int(self.prepared[STREAMED][0])
        return len(self.prepared.get("parent", ()))

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_of(self.zones)

    @cached_property
    def units(self) -> Ints:
        """The baseline in integers, whose sums ignore order: equally populous zones tie exactly."""
        exponent = math.frexp(math.fsum(self.baseline))[1]
        return np.rint(np.ldexp(self.baseline, 62 - exponent)).astype(np.int64)

    @cached_property
    def shares(self) -> Floats:
        """[region] of the cases expected under the null."""
        return self.baseline / math.fsum(self.baseline)

    @cached_property
    def removed(self) -> Bools:
        """[region] whether it was emptied with an earlier cluster."""
        return np.asarray((self.baseline == 0) & (self.map.baseline > 0))

    @cached_property
    def people(self) -> Floats:
        """[region] what `max_share` is a share of, now that those are removed."""
        return np.where(self.removed, 0.0, self.options.bounds.people(self.map))

    def likelihood_of_one(self) -> Likelihood:
        """With room for one zone at a time, whose share a kernel sets."""
        first = np.zeros(1, np.int32)
        return self.likelihood_of(Zones(len(self.map), first, first - 1, np.ones(1, bool)))

    def likelihood_of(self, zones: Zones) -> Likelihood:
        share, log_odds, log_rest = np.empty((3, zones.region.size))
        model = Likelihood(
            share=share,
            log_odds=log_odds,
            log_rest=log_rest,
            people=math.fsum(self.baseline) if self.bernoulli else 0.0,
            high=self.options.direction != "low",
            low=self.options.direction != "high",
            min_cases=float(self.options.min_cases),
            x_log_x=_x_log_x_table(),
        )
        fill_shares(zones.sums(self.units), self.units.sum(), model)
        return model

    def llrs(self, counts: Array) -> Floats:
        """[step] each zone's log likelihood ratio in one data set."""
        return _llrs(self.zones, self.likelihood, counts)

    def llr_of(self, members: Array, counts: Array) -> float:
        """The log likelihood ratio of any set of regions, whichever way it departs."""
        regions = np.flatnonzero(members).astype(np.int32)
        steps = np.arange(regions.size, dtype=np.int32)
        chain = Zones(len(self.map), regions, steps - 1, steps == regions.size - 1)
        model = self.likelihood_of(chain)._replace(high=True, low=True, min_cases=0.0)
        return float(_llrs(chain, model, counts).max(initial=0))


def _llrs(zones: Zones, model: Likelihood, counts: Array) -> Floats:
    llrs = np.empty(zones.region.size)
    fill_llrs(model, zones.is_zone, zones.sums(counts.astype(float)), math.fsum(counts), llrs)
    return llrs


@cache
def _x_log_x_table() -> Floats:
    table = np.empty(1 << 18)
    tabulate_x_log_x(table)
    return table
