"""Statistics that take one circle around each region: of so many people, or so many cases."""

from typing import NamedTuple

from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.contest import Best, crown, data_set, takes_the_lead
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.lists import Lists, span


class Filled(NamedTuple):
    """Circles that hold a given number of people, once their outermost ring counts only in part."""

    nearby: Lists
    whole: Ints  # [centre] how many of its regions count whole
    fraction: Floats  # [centre] by which the rest count


@inlined
def _cases_in(circles: Filled, centre: int, counts: Floats) -> float:
    regions, inner, outer = circles.nearby.regions[span(circles.nearby, centre)], 0.0, 0.0
    for region in regions[: circles.whole[centre]]:
        inner += counts[region]
    for region in regions[circles.whole[centre] :]:
        outer += counts[region]
    return float(inner + circles.fraction[centre] * outer)


@kernel
def fill_cases(circles: Filled, counts: Floats, cases: Floats) -> None:
    """[data set, centre]"""
    for row in range(counts.shape[0]):
        for centre in range(counts.shape[1]):
            cases[row, centre] = _cases_in(circles, centre, counts[row])


@kernel
def reach_cases(
    nearby: Lists, ends_a_ring: Bools, wanted: float, counts: Floats, steps: Ints
) -> None:
    """[data set, centre] where in `nearby` the least circle with so many cases ends, or -1."""
    for row in range(counts.shape[0]):
        for centre in range(counts.shape[1]):
            cases, steps[row, centre] = 0.0, -1
            for step in range(nearby.start[centre], nearby.start[centre + 1]):
                cases += counts[row, nearby.regions[step]]
                if cases >= wanted - TIE and ends_a_ring[step]:
                    steps[row, centre] = step
                    break


@kernel
def pick_circles(
    nearby: Lists,
    sizes: Ints,
    scores: Floats,
    counts: Floats,
    keys: Ints,
    by_id: Ints,
    barred: Bools,
    best: Best,
) -> None:
    """`sizes` and `scores` are by data set and centre. A size of 0 stands for no circle."""
    for row in range(counts.shape[0]):
        data = data_set(counts, row, keys)
        for centre in by_id:
            size, score = sizes[row, centre], scores[row, centre]
            if size == 0 or score < best.score[row] - TIE:
                continue
            regions, key, is_barred = nearby.regions[span(nearby, centre)], uint64(0), False
            for region in regions[:size]:
                key, is_barred = key + keys[region], is_barred or barred[region]
            if not is_barred and takes_the_lead(best, data, score, size, key):
                crown(best, data, regions, centre)
