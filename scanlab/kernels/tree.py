"""Sums over a tree of zones, in which each step adds one region to its parent's zone.

Steps are in depth-first order, so a parent comes before its children. A root's parent is -1.
"""

from typing import NamedTuple

from numpy import uint32

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.jit import kernel


class Tree(NamedTuple):
    region: Ints  # [step] the region that the step adds
    size: Ints  # [step] the number of regions after it
    key: Ints  # [step] the sum of those regions' keys
    is_zone: Bools  # [step] false for a step that only leads to others
    roots: Ints  # [root + 1] the steps that have no parent, and then the number of steps
    branches: bool  # false if the tree is a set of plain chains


@kernel
def sum_along_paths(region: Ints, parent: Ints, by_region: Array, sums: Array) -> None:
    """sums[step] = the sum of a value over the regions added on the way to that step."""
    running = sums.dtype.type(0)
    for step in range(parent.size):
        if parent[step] != step - 1:  # otherwise the parent's sum is still in a register
            running = sums[parent[step]] if parent[step] >= 0 else sums.dtype.type(0)
        running += by_region[uint32(region[step])]
        sums[step] = running


@kernel
def number_kept_steps(parent: Ints, kept: Bools, number: Ints) -> None:
    """Keep too the steps that lead to a kept one, and number them all in order."""
    for step in range(parent.size - 1, -1, -1):
        if kept[step] and parent[step] >= 0:
            kept[uint32(parent[step])] = True
    count = 0
    for step in range(parent.size):
        number[step] = count
        count += kept[step]


@kernel
def add_descendants(parent: Ints, values: Array) -> None:
    """Turn each step's value into the sum over its subtree."""
    for step in range(parent.size - 1, -1, -1):
        if parent[step] >= 0:
            values[parent[step]] += values[step]


@kernel
def mark_members(region: Ints, parent: Ints, steps: Ints, members: Bools) -> None:
    """Set members[i, r] for every region r in the zone at steps[i]."""
    for row in range(steps.size):
        step = steps[row]
        while step >= 0:
            members[row, region[step]] = True
            step = parent[step]


@kernel
def weigh_members(
    region: Ints, parent: Ints, steps: Ints, sets: Bools, set_of: Ints, weights: Array, sums: Array
) -> None:
    """sums[:, i] = the weight of the zone at steps[i], and of its part in sets[set_of[i]]."""
    for row in range(steps.size):
        step, marked = steps[row], sets[set_of[row]]
        whole = inside = sums.dtype.type(0)
        while step >= 0:
            added = uint32(region[uint32(step)])
            whole += weights[added]
            inside += weights[added] * marked[added]
            step = parent[uint32(step)]
        sums[0, row], sums[1, row] = whole, inside


@kernel
def raise_to_descendants(parent: Ints, values: Floats) -> None:
    """Turn each step's value into the maximum over its subtree."""
    for step in range(parent.size - 1, -1, -1):
        if parent[step] >= 0:
            values[parent[step]] = max(values[parent[step]], values[step])


@kernel
def maxima_over_members(
    tree: Tree, by_region: Floats, first: int, path: Floats, out: Floats
) -> None:
    """out[i, :] = the maximum of by_region[r, :] over the regions r of step `first + i`.

    Blocks of steps must come in order: `path` ([size, :]) carries the ancestors between them.
    """
    for row in range(out.shape[0]):
        size, added = tree.size[first + row], by_region[tree.region[first + row]]
        above, here, copy = path[size - 1], path[size], out[row]
        for column in range(added.size):
            here[column] = copy[column] = max(above[column], added[column])


@kernel
def keep_disjoint(region: Ints, parent: Ints, steps: Ints, covered: Bools, kept: Bools) -> None:
    """kept[i] = whether the zone at steps[i] overlaps no earlier one that is kept."""
    for place in range(steps.size):
        step = steps[place]
        while step >= 0 and not covered[region[step]]:
            step = parent[step]
        kept[place], step = step < 0, steps[place]
        while kept[place] and step >= 0:
            covered[region[step]], step = True, parent[step]
