"""Scans the flexible zones that are made of elevated regions alone, one data set at a time.

The zones differ from one data set to the next, so they are listed anew around each centre.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.connected import MOST_REGIONS, list_connected_sets
from scanlab.kernels.jit import apart, inlined, kernel
from scanlab.kernels.likelihood import Likelihood, beats, log_likelihood_ratio, set_share
from scanlab.kernels.lists import Lists, span
from scanlab.kernels.random.philox import region_keys
from scanlab.kernels.tree import Tree

MOST_SETS = 1 << 22  # around one centre
TOO_MANY = -2
_CANDIDATE, _BEST = 0, 1
_UNITS, _SIZE, _KEY = range(3)


class Geography(NamedTuple):
    nearby: Lists  # the neighbourhoods
    adjoining: Lists
    units: Ints  # [region] the baseline, in whole numbers
    people: Floats
    most_people: float


class Workspace(NamedTuple):
    keys: Ints  # [region]
    place: Ints  # [region] in the current patch; -1 if it may yet join, and -2 if not
    patch: Ints  # the elevated regions that connect to the centre
    masks: Ints  # [place] its neighbours in the patch
    people: Floats  # [place]
    path: Ints
    people_on_path: Floats
    added: Ints  # [set]
    parent: Ints  # [set]
    cases: Floats  # [set]
    sums: Ints  # [set, 3] as _UNITS, _SIZE and _KEY say
    rivals: Tree  # the candidate and the best zone, as two steps


def workspace(regions: int) -> Workspace:
    sets = min(MOST_SETS, 2 ** min(regions, 30))
    added, parent = np.empty((2, sets), np.int32)
    sizes, keys = np.zeros(2, np.uint32), np.zeros(2, np.uint64)
    return Workspace(
        keys=region_keys(regions).view(np.int64),
        place=np.full(regions, -2),
        patch=np.empty(regions, np.int64),
        masks=np.empty(regions, np.int64),
        people=np.empty(regions),
        path=np.empty((MOST_REGIONS + 1, 3), np.int64),
        people_on_path=np.empty(MOST_REGIONS + 1),
        added=added,
        parent=parent,
        cases=np.empty(sets),
        sums=np.empty((sets, 3), np.int64),
        rivals=Tree(sizes, sizes, keys, np.ones(2, bool), keys, False),
    )


@inlined
def _find_patch(map: Geography, elevated: Bools, centre: int, space: Workspace) -> int:
    """Spread from the centre through the elevated regions of its neighbourhood."""
    nearby = map.nearby.regions[span(map.nearby, centre)]
    for region in nearby:
        space.place[region] = -1 if elevated[region] else -2
    space.place[centre], space.patch[0], size, done = 0, centre, 1, 0
    while done < size <= MOST_REGIONS:
        region = space.patch[done]
        space.masks[done], space.people[done] = 0, map.people[region]
        for other in map.adjoining.regions[span(map.adjoining, region)]:
            if space.place[other] == -1:
                space.place[other], space.patch[size] = size, other
                size += 1
            if 0 <= space.place[other] < MOST_REGIONS:
                space.masks[done] |= 1 << space.place[other]
        done += 1
    for region in nearby:
        space.place[region] = -2
    return size


@inlined
def _sum_set(map: Geography, counts: Floats, space: Workspace, step: int) -> None:
    region, above, sums = space.patch[space.added[step]], space.parent[step], space.sums[step]
    space.cases[step] = counts[region]
    sums[_UNITS], sums[_SIZE], sums[_KEY] = map.units[region], 1, space.keys[region]
    if above >= 0:
        space.cases[step] += space.cases[above]
        for column in range(sums.size):
            sums[column] += space.sums[above, column]


@apart
def _scan(
    map: Geography,
    model: Likelihood,
    counts: Floats,
    elevated: Bools,
    salt: Any,
    space: Workspace,
    members: Bools,
) -> tuple[float, int]:
    total, whole, rivals = counts.sum(), map.units.sum(), space.rivals
    best, best_centre = -math.inf, -1
    for centre in range(counts.size):
        if not elevated[centre]:
            continue
        if _find_patch(map, elevated, centre, space) > MOST_REGIONS:
            return best, TOO_MANY
        lists = space.path, space.people_on_path, space.added, space.parent
        sets = list_connected_sets(space.masks, space.people, map.most_people, *lists)
        if sets == MOST_SETS:
            return best, TOO_MANY
        winner = -1
        for step in range(sets):
            _sum_set(map, counts, space, step)
            set_share(model, 0, space.sums[step, _UNITS], whole)
            llr = log_likelihood_ratio(model, 0, space.cases[step], total)
            rivals.size[_CANDIDATE], rivals.key[_CANDIDATE] = (
                space.sums[step, _SIZE],
                space.sums[step, _KEY],
            )
            if llr > 0 and beats(rivals, salt, _CANDIDATE, llr, _BEST, best):
                rivals.size[_BEST], rivals.key[_BEST] = (
                    rivals.size[_CANDIDATE],
                    rivals.key[_CANDIDATE],
                )
                best, best_centre, winner = llr, centre, step
        if winner >= 0:
            members[:] = False
        while winner >= 0:
            members[space.patch[space.added[winner]]] = True
            winner = space.parent[winner]
    return max(best, 0.0), best_centre


@kernel
def scan_data_sets(
    map: Geography,
    model: Likelihood,
    counts: Floats,
    elevated: Bools,
    salts: Ints,
    space: Workspace,
    found: tuple[Floats, Ints, Bools],
) -> None:
    """Fill each data set's statistic, centre and members. `model` is working space for one step."""
    statistic, centre, members = found
    for row in range(counts.shape[0]):
        data = counts[row], elevated[row], salts[row]
        statistic[row], centre[row] = _scan(map, model, *data, space, members[row])
