"""Simulated annealing over connected zones, for the Poisson likelihood ratio of high rates.

After Duczmal & Assunção (2004), Computational Statistics and Data Analysis 45:269–286. A walk
adds or drops one region at a time. It climbs while that pays, and the longer it has been
stuck, the more its steps are left to chance.
"""

from collections import Counter
from collections.abc import Iterator, Set

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from scanlab.maps.map import Map

Zone = frozenset[int]
Values = NDArray[np.float64]

_PATIENCE = 4  # steps without a gain that a walk is allowed, beyond the size of its best zone
_MOST_VISITS = 4


def detect(
    map: Map, counts: Values, rng: np.random.Generator, *, max_regions: int = 15, walks: int = 10
) -> tuple[float, Zone]:
    """Walks start at the regions that are most striking alone."""
    if max_regions < 1 or walks < 1:
        raise ValueError("max_regions and walks should be at least 1")
    expected = counts.sum() * map.baseline / map.baseline.sum()
    alone = _llr(counts, expected, counts.sum())
    starts = np.lexsort((rng.random(len(map)), -alone))[:walks]
    found = [_walk(map, counts, expected, int(start), max_regions, rng) for start in starts]
    llr, zone = max(found, key=lambda each: (round(each[0], 9), -len(each[1])))
    return llr, zone if llr > 0 else frozenset()


def _llr(cases: Values, expected: Values, total: float) -> Values:
    high = cases > expected * (1 + 1e-12)
    inside, outside, llr = cases[high], np.maximum(total - cases[high], 0), np.zeros(cases.size)
    llr[high] = xlogy(inside, inside / expected[high])
    llr[high] += xlogy(outside, outside / (total - expected[high]))
    return llr


def _walk(
    map: Map, counts: Values, expected: Values, start: int, most: int, rng: np.random.Generator
) -> tuple[float, Zone]:
    zone, total = frozenset([start]), counts.sum()
    best = float(_llr(counts[[start]], expected[[start]], total)[0]), zone
    visits, stuck = Counter([zone]), 0
    while stuck <= _PATIENCE + len(best[1]) and visits[zone] <= _MOST_VISITS:
        moves = np.array(sorted(_moves(map, zone, most)), int)
        if moves.size == 0:
            break
        inside, sign = list(zone), np.array([-1 if move in zone else 1 for move in moves])
        cases = counts[inside].sum() + sign * counts[moves]
        llrs = _llr(cases, expected[inside].sum() + sign * expected[moves], total)
        gains = llrs.max() > best[0] + 1e-9
        chosen = _choose(llrs, 0 if gains else visits[zone], rng)
        zone ^= {int(moves[chosen])}
        visits[zone] += 1
        best, stuck = ((float(llrs[chosen]), zone), 0) if gains else (best, stuck + 1)
    return best


def _choose(llrs: Values, heat: int, rng: np.random.Generator) -> int:
    """The best move when cold, one in proportion to its LLR when warm, and any when hot."""
    if heat <= 1:
        return int(llrs.argmax())
    if heat == 2 and llrs.any():
        return int(rng.choice(llrs.size, p=llrs / llrs.sum()))
    return int(rng.integers(llrs.size))


def _moves(map: Map, zone: Zone, most: int) -> Iterator[int]:
    """The regions that can be added or dropped, leaving the zone connected."""
    if len(zone) < most:
        yield from frozenset().union(*(map.neighbours[region] for region in zone)) - zone
    if len(zone) > 1:
        yield from (region for region in zone if _is_connected(map, zone - {region}))


def _is_connected(map: Map, zone: Set[int]) -> bool:
    unreached = set(zone)
    frontier = [unreached.pop()]
    while frontier and unreached:
        reached = map.neighbours[frontier.pop()] & unreached
        unreached -= reached
        frontier += reached
    return not unreached
