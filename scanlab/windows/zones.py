"""`Zones`: the candidate clusters, as a tree in which each step adds one region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError
from scanlab.kernels.random.philox import region_keys
from scanlab.kernels.tree import (
    Tree,
    add_descendants,
    mark_members,
    number_kept_steps,
    raise_to_descendants,
    sum_along_paths,
    weigh_members,
)

MOST_STEPS = 20_000_000  # each takes some 100 bytes in every worker


@dataclass(frozen=True, eq=False)
class Zones:
    """A zone is known by its step: its regions are those added on the way to that step."""

    regions: int  # on the map
    region: Ints  # [step] the region added
    parent: Ints  # [step] the step that it is added to, or -1
    is_zone: Bools  # [step] false for a repeat, or for a step part-way through a tie
    shape: Floats | None = None  # [step] of an ellipse: its long axis over its short one

    @classmethod
    def from_arrays(cls, regions: int, arrays: Mapping[str, Array]) -> "Zones":
        return cls(
            regions,
            arrays["added_region"],
            arrays["parent"],
            arrays["is_zone"],
            arrays.get("shape"),
        )

    def to_arrays(self) -> dict[str, Array]:
        arrays = {"added_region": self.region, "parent": self.parent, "is_zone": self.is_zone}
        return arrays if self.shape is None else arrays | {"shape": self.shape}

    def __len__(self) -> int:
        return int(self.is_zone.sum())

    @cached_property
    def size(self) -> Ints:
        """[step] the number of regions."""
        return self.sums(np.ones(self.regions, np.int64)).astype(np.uint32)

    @cached_property
    def key(self) -> Ints:
        """[step] equal for steps with the same members, and otherwise all but surely not."""
        return self.sums(region_keys(self.regions).view(np.int64)).view(np.uint64)

    @cached_property
    def tree(self) -> Tree:
        in_chain = (self.parent == np.arange(-1, self.parent.size - 1)) | (self.parent < 0)
        roots = np.flatnonzero(np.append(self.parent < 0, True)).astype(np.uint64)
        region = self.region.view(np.uint32)
        return Tree(region, self.size, self.key, self.is_zone, roots, not in_chain.all())

    def sums(self, by_region: Array) -> Array:
        """[step] the sum of a value over the zone's regions."""
        values = by_region.astype(float if by_region.dtype.kind == "f" else np.int64)
        sums = np.empty(self.region.size, values.dtype)
        sum_along_paths(self.region, self.parent, values, sums)
        return sums

    def coverage(self, by_step: Array) -> Floats:
        """[region] the sum of a value over the zones that hold the region."""
        sums = by_step.astype(float)
        add_descendants(self.parent, sums)
        return np.bincount(self.region, sums, self.regions).astype(float)

    def largest_through(self, by_step: Floats) -> Floats:
        """[region] the maximum of a value over the zones that hold the region."""
        maxima, largest = by_step.copy(), np.full(self.regions, -np.inf)
        raise_to_descendants(self.parent, maxima)
        np.maximum.at(largest, self.region, maxima)
        return largest

    def members(self, steps: Ints) -> Bools:
        """[i, region] whether the region is in the zone at steps[i]. Step -1 is empty."""
        members = np.zeros((steps.size, self.regions), bool)
        mark_members(self.region, self.parent, steps.astype(np.int32), members)
        return members

    def overlaps(self, steps: Ints, sets: Bools, set_of: Ints, weights: Floats | None) -> Array:
        """[2, i] the size or weight of the zone at steps[i], and of its part in sets[set_of[i]]."""
        each = np.ones(self.regions, np.int64) if weights is None else np.array(weights, float)
        sums = np.empty((2, steps.size), each.dtype)
        weigh_members(self.region, self.parent, steps.astype(np.int32), sets, set_of, each, sums)
        return sums

    def centre(self, step: int) -> int:
        """The region that the zone grew from."""
        return int(self.region[self.tree.roots[np.sum(self.tree.roots <= step) - 1]])

    def find(self, keys: Ints) -> Ints:
        """The steps of the zones with these keys, or -1 where there is none."""
        steps = np.flatnonzero(self.is_zone)
        steps = steps[np.argsort(self.key[steps])]
        nearest = steps[np.minimum(np.searchsorted(self.key[steps], keys), steps.size - 1)]
        return np.where(self.key[nearest] == keys, nearest, -1)

    def only(self, wanted: Bools) -> "Zones":
        """The tree cut back to the wanted zones."""
        kept = wanted.copy()
        number = np.full(self.parent.size + 1, -1, np.int32)  # the spare last one is for roots
        number_kept_steps(self.parent, kept, number)
        parent, shape = (
            number.take(self.parent[kept]),
            None if self.shape is None else self.shape[kept],
        )
        return Zones(self.regions, self.region[kept], parent, wanted[kept], shape)

    def distinct(self) -> "Zones":
        """The same zones, with each set of regions counted once."""
        steps = np.flatnonzero(self.is_zone)
        first = np.zeros_like(self.is_zone)
        first[steps[np.unique(self.key[steps], return_index=True)[1]]] = True
        return self.only(first)


def key_of(regions: int, members: Array | list[int]) -> int:
    """The key of the zone with these regions."""
    return int(region_keys(regions)[members].sum())


def join(regions: int, trees: Sequence[tuple[Ints, Ints, Bools]]) -> Zones:
    """One tree from each centre's (region, parent, is_zone)."""
    starts = np.cumsum([0, *(len(region) for region, _, _ in trees)])
    parents = [
        np.where(parent < 0, -1, parent + start)
        for (_, parent, _), start in zip(trees, starts, strict=False)
    ]
    return Zones(
        regions,
        np.concatenate([region for region, _, _ in trees], dtype=np.int32),
        np.concatenate(parents, dtype=np.int32),
        np.concatenate([is_zone for _, _, is_zone in trees]),
    )


def too_many(size: str, bounds: str) -> InputError:
    return InputError(
        f"the window has {size} zones, and the limit is {MOST_STEPS:,}. Lower {bounds}."
    )
