"""GLASS, the Gumbel locally adjusted scan: the largest (LLR − μ) / β of any zone.

μ and β are the Gumbel parameters of the zone's local scan statistic: the largest LLR among
the zones that overlap it. They are fitted to a separate set of null replicates.
Gangnon (2012), Biometrics 68:174–182, section 5.2.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Floats, Variable
from scanlab.blas import one_blas_thread
from scanlab.errors import InputError
from scanlab.kernels.likelihood import Adjustment
from scanlab.kernels.tree import maxima_over_members
from scanlab.maps.map import Map
from scanlab.methods import gumbel
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Sample
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.statistics.scan import Scan
from scanlab.schema import Count

_LEAST_SCALE = 1e-3  # with very few cases a local scan statistic may never vary
_VALUES_AT_ONCE = 1 << 16
_VALUES_IN_A_PRODUCT = 1 << 21  # on a busy machine, BLAS's threads are slow to start each one


class GlassKeys(WindowKeys):
    calibration_replicates: Annotated[Count, Field(ge=20, le=100_000)] = 1000
    """The null replicates to which glass fits its local distributions."""


class Glass(Scan):
    Keys = GlassKeys
    own_variables: ClassVar = {
        "local_maximum": Variable(("region",), "float64", np.nan, "largest LLR through the region")
    }
    no_cluster = -np.inf
    calibration_variables = ("local_maximum",)

    @classmethod
    def prepare(cls, map: Map, options: GlassKeys) -> dict[str, Array]:
        if options.secondary != "standard":
            raise InputError(
                f"GLASS is calibrated to one map and total, which secondary = "
                f"{options.secondary!r} would change. Use secondary = 'standard'."
            )
        return super().prepare(map, options)

    @property
    def calibration_replicates(self) -> int:
        return int(self.options.calibration_replicates)

    def calibrate(self, sample: Sample) -> Outcomes:
        zones = self.setting.zones
        maxima = [zones.largest_through(self.setting.llrs(counts)) for counts in sample.counts]
        return {"local_maximum": np.maximum(maxima, 0)}

    def local_statistics(self, at_once: int = _VALUES_AT_ONCE) -> Iterator[tuple[slice, Floats]]:
        """Blocks of steps, with their local scan statistics as [step, calibration replicate]."""
        zones = self.setting.zones
        by_region = np.ascontiguousarray(self.setting.calibration["local_maximum"].T)
        replicates = by_region.shape[1]
        path = np.zeros((int(zones.size.max()) + 1, replicates))
        block = max(at_once // replicates, 1)
        for first in range(0, zones.region.size, block):
            values = np.empty((min(block, zones.region.size - first), replicates))
            maxima_over_members(zones.tree, by_region, first, path, values)
            yield slice(first, first + len(values)), values

    @cached_property
    def adjustment(self) -> Adjustment:
        mean, deviation = np.empty((2, self.setting.zones.region.size))
        for steps, values in self.local_statistics():
            mean[steps], deviation[steps] = values.mean(axis=1), values.std(axis=1, ddof=1)
        location, scale = gumbel.fit(mean, deviation)
        return Adjustment(location, np.maximum(scale, _LEAST_SCALE), chi_square=False)

    @one_blas_thread()
    def refits(self, weights: Floats) -> Floats:
        """[2, resample, step] μ and β, with each calibration replicate taken so many times."""
        size = weights.shape[1]
        found = np.empty((2, len(weights), self.setting.zones.region.size), np.float32)
        for steps, values in self.local_statistics(_VALUES_IN_A_PRODUCT):
            middle = values.mean(axis=1)
            centred = values.T - middle
            mean, square = weights @ centred / size, weights @ centred**2 / size
            deviation = np.sqrt(np.maximum(square - mean**2, 0) * size / (size - 1))
            location, scale = gumbel.fit(middle + mean, deviation)
            found[:, :, steps] = location, np.maximum(scale, _LEAST_SCALE)
        return np.asarray(found)

    @property
    def origin(self) -> float:
        return -2.0
