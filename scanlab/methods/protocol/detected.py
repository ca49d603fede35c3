"""The regions detected in each replicate, whichever way they were recorded."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.methods.protocol.outcomes import unpacked
from scanlab.windows.zones import Zones


class Detected(Protocol):
    def overlap(
        self, sets: Bools, set_of: Ints, weights: Floats | None = None
    ) -> tuple[Array, Array]:
        """[replicate, rank] how many regions the clusters down to that rank hold, and how many of
        those are in the replicate's own row of `sets`. With `weights`, how much they weigh."""

    def subset(self, replicates: Ints | Bools) -> "Detected": ...

    def coverage(self, replicates: Bools) -> Floats:
        """[region] in how many of these replicates the most likely cluster holds the region."""

    def members(self) -> Bools:
        """[replicate, rank, region]"""


@dataclass(frozen=True)
class DetectedZones:
    """Clusters that are zones of the method's window, and do not overlap each other."""

    zones: Zones
    steps: Ints  # [replicate, rank]; -1 for none

    def overlap(
        self, sets: Bools, set_of: Ints, weights: Floats | None = None
    ) -> tuple[Array, Array]:
        each = self.zones.overlaps(
            self.steps.ravel(), sets, set_of.repeat(self.steps.shape[1]), weights
        )
        size, inside = np.cumsum(each.reshape(2, *self.steps.shape), axis=2)
        return size, inside

    def subset(self, replicates: Ints | Bools) -> "DetectedZones":
        return DetectedZones(self.zones, self.steps[replicates])

    def coverage(self, replicates: Bools) -> Floats:
        steps = self.steps[replicates, 0]
        return self.zones.coverage(np.bincount(steps[steps >= 0], minlength=self.zones.region.size))

    def members(self) -> Bools:
        return self.zones.members(self.steps.ravel()).reshape(*self.steps.shape, self.zones.regions)


@dataclass(frozen=True)
class DetectedSets:
    """Clusters that are any sets of regions."""

    regions: int
    packed: Array  # [replicate, rank, byte]

    def overlap(
        self, sets: Bools, set_of: Ints, weights: Floats | None = None
    ) -> tuple[Array, Array]:
        so_far = np.bitwise_or.accumulate(self.packed, axis=1)
        inside = so_far & np.packbits(sets, axis=1)[set_of, None]
        if weights is None:
            return np.bitwise_count(so_far).sum(2, int), np.bitwise_count(inside).sum(2, int)
        held = (unpacked(each, self.regions) for each in (so_far, inside))
        whole, true = (np.einsum("ijk,k->ij", each, weights) for each in held)
        return whole, true

    def subset(self, replicates: Ints | Bools) -> "DetectedSets":
        return DetectedSets(self.regions, self.packed[replicates])

    def coverage(self, replicates: Bools) -> Floats:
        first = unpacked(self.packed[replicates, 0], self.regions)
        return np.asarray(first.sum(axis=0), float)

    def members(self) -> Bools:
        return unpacked(self.packed, self.regions)
