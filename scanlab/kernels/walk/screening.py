"""Rules out all of a root's zones at once, where they are many and made from few regions.

Charge each region a toll of b × its share. No set of regions gains more, in cases less tolls,
than the set of all those whose cases exceed their toll. A zone that is not quiet gains at least
its threshold less b × its share. So a root whose best set gains less than the least of these has
only quiet zones. Any b is valid; the test is sharp where b is the slope of threshold against
share, so zones are taken in bands of share, each with its own b. Low counts are the mirror image.
"""

from typing import Any, NamedTuple

from numpy import int32, uint32, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.lanes import LANES, add, at_least, load

NEVER = 2**32 - 1


class Neighbourhoods(NamedTuple):
    """The regions that occur in each root's zones."""

    regions: Ints  # of all roots, end to end
    edges: Ints  # [root + 1] where each root's begin


class Tolls(NamedTuple):
    """For one floor and one direction. Gains are in whole points."""

    points_a_case: int  # negative for low counts
    by_region: Ints  # [band, region]
    needed: Ints  # [root, band] the least gain of a zone that is not quiet, or NEVER


@kernel
def fill_needed(
    roots: Ints,
    classes: Ints,
    ranges: Ints,
    most: int,
    share: Floats,
    band: Ints,
    slopes: Floats,
    tolls: Tolls,
) -> None:
    """From each step's class and its quiet counts' (start, width). `slopes` are in points."""
    high = tolls.points_a_case > 0
    for root in range(roots.size - 1):
        least = tolls.needed[root]
        for step in range(roots[root], roots[root + 1]):
            start, width = ranges[classes[step], 0], ranges[classes[step], 1]
            threshold = start + width if high else start - 1
            # One point less outweighs the rounding.
            gain = threshold * tolls.points_a_case - slopes[band[step]] * share[step] - 1
            if gain < least[band[step]] and 0 <= threshold <= most:
                least[band[step]] = max(gain, 0)


@inlined
def _fill_gains(points: Ints, by_region: Ints, gains: Ints) -> None:
    for region in range(by_region.size):
        toll, cases, gain = by_region[region], points[region], gains[region]
        for lane in range(LANES):
            gain[lane] = max(int32(cases[lane] - toll), int32(0))


@inlined
def _reaching(near: Neighbourhoods, root: int, gains: Ints, needed: int) -> Any:
    """The lanes in which the root's best set gains this much."""
    best = load(gains, near.regions[near.edges[root]])
    for place in range(near.edges[root] + uint64(1), near.edges[root + 1]):
        best = add(best, load(gains, near.regions[place]))
    return at_least(best, uint32(needed))


@kernel
def mark_doubtful(
    tolls: Tolls,
    near: Neighbourhoods,
    counts: Ints,
    rows: Ints,
    points: Ints,
    gains: Ints,
    doubtful: Ints,
) -> None:
    """Set bit i % 64 of doubtful[root, i // 64] unless all the root's zones are quiet in rows[i].

    `points` and `gains` ([region, lane]) are working space.
    """
    for batch in range(doubtful.shape[1]):
        lanes = min(LANES, rows.size - batch * LANES)
        for lane in range(lanes):
            cases = counts[rows[batch * LANES + lane]]
            for region in range(cases.size):
                points[region, lane] = cases[region] * tolls.points_a_case
        filled = ~uint64(0) >> uint64(LANES - lanes)
        for band in range(len(tolls.by_region)):
            _fill_gains(points, tolls.by_region[band], gains)
            for root in range(len(doubtful)):
                if tolls.needed[root, band] != NEVER:
                    reaching = _reaching(near, root, gains, tolls.needed[root, band])
                    doubtful[root, batch] |= reaching & filled
