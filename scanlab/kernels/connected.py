"""Lists the connected sets of regions that hold a centre, each set once.

Regions are bits of an integer, and the centre is bit 0. A set grows by one region of its
frontier at a time. Once a region has been tried it is barred from the sets that follow, which
is what prevents repeats.
"""

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import kernel
from scanlab.kernels.lanes import lowest_bit

MOST_REGIONS = 62


@kernel
def list_connected_sets(
    neighbours: Ints,
    people: Floats,
    most_people: float,
    path: Ints,
    people_on_path: Floats,
    region: Ints,
    parent: Ints,
) -> int:
    """Write the sets as a tree into `region` and `parent`, and return how many were written.

    Listing stops when those arrays are full. `path` ([depth, 3]) and `people_on_path` are
    working space.
    """
    step_at, frontier, barred = path[:, 0], path[:, 1], path[:, 2]
    step_at[0], frontier[0], barred[0], people_on_path[0] = -1, 1, 0, 0.0
    depth, steps = 0, 0
    while depth >= 0 and steps < region.size:
        if frontier[depth] == 0:
            depth -= 1
            continue
        added = lowest_bit(frontier[depth])
        frontier[depth] ^= 1 << added
        barred[depth] |= 1 << added
        if people_on_path[depth] + people[added] > most_people:
            continue
        region[steps], parent[steps] = added, step_at[depth]
        step_at[depth + 1] = steps
        frontier[depth + 1] = (frontier[depth] | neighbours[added]) & ~barred[depth]
        barred[depth + 1] = barred[depth]
        people_on_path[depth + 1] = people_on_path[depth] + people[added]
        depth, steps = depth + 1, steps + 1
    return steps
