"""Plain twins of the windows that depend on the data, and of the field's other statistics."""

import hashlib
import math
from fractions import Fraction
from itertools import product

import numpy as np
from scipy import stats

from tests import reference
from tests.reference import MASK, circles_around, splitmix, squared_distances


def lot(map, zone, counts):
    digests = (hashlib.blake2b(id.encode(), digest_size=8).digest() for id in map.ids)
    keys = [int.from_bytes(each, "little") for each in digests]
    salt = sum(int(count) * key for count, key in zip(counts, keys, strict=True)) & MASK
    return splitmix(sum(keys[i] for i in zone) & MASK ^ salt)


def best_of(map, scores, counts):
    top = max(scores.values(), default=0)
    tied = [zone for zone, score in scores.items() if score >= top - 1e-9]
    return top, min(tied, key=lambda zone: (len(zone), lot(map, zone, counts)), default=frozenset())


def ranking(map, scores, counts):
    """Each the best that overlaps no better one."""
    while scores:
        yield (best := best_of(map, scores, counts))
        scores = {zone: score for zone, score in scores.items() if not zone & best[1]}


def pairs_of(map):
    return {(a, b) for pair in map.adjacency.tolist() for a, b in (pair, pair[::-1])}


def _near(map, centre, max_radius):
    squares = squared_distances(map, centre)
    return {i for i, each in enumerate(squares) if max_radius is None or each <= max_radius**2}


def _level_sets(map, counts, regions, direction):
    def depth(i):
        if not map.baseline[i]:
            return 0 if direction == "high" else math.inf
        return Fraction(counts[i]) / Fraction(map.baseline[i]) * (-1 if direction == "high" else 1)

    return [frozenset(i for i in regions if depth(i) <= depth(last)) for last in regions]


def _parts(regions, pairs):
    for region in regions:
        part = {region}
        while more := {b for a, b in pairs if a in part and b in regions} - part:
            part |= more
        yield frozenset(part)


def _grown(window, map, counts, start, regions, fits, llr):
    zone, pairs = frozenset({start}), pairs_of(map)
    while fits(zone):
        yield zone
        links = {b: sum((a, b) in pairs for a in zone) for b in regions - zone}
        needed = 2 if window == "double-connection" and len(zone) > 1 else 1
        if window == "maximum-linkage":
            needed = max([1, *links.values()])
        qualified = [b for b in links if links[b] >= needed and fits(zone | {b})]
        if not qualified:
            return
        top, larger = best_of(map, {zone | {b}: llr(zone | {b}) for b in qualified}, counts)
        if window in ("early-stopping", "double-connection") and top <= llr(zone) + 1e-9:
            return
        zone = larger if top else zone | {min(qualified, key=map.ids.__getitem__)}


def adaptive_scores(window, map, counts, model, max_share=None, max_radius=None, max_regions=None):
    """The LLR of each candidate zone."""

    def fits(zone):
        return reference.within_share(map, zone, max_share) and len(zone) <= (max_regions or 99)

    scores = {}
    for side in {"both": ["high", "low"]}.get(model["direction"], [model["direction"]]):
        own, zones = model | {"direction": side}, set()

        def llr(zone, own=own):
            return reference.llr(zone, counts, map.baseline, **own | {"min_cases": 0})

        for centre in range(len(map)):
            regions = _near(map, centre, max_radius)
            if window == "subset":
                zones |= set(_level_sets(map, counts, regions, side))
            elif window == "upper-level-set":
                levels = _level_sets(map, counts, regions, side)
                zones |= {part for level in set(levels) for part in _parts(level, pairs_of(map))}
            else:
                zones |= set(_grown(window, map, counts, centre, regions, fits, llr))
        scores |= reference.candidates(filter(fits, zones), counts, map.baseline, **own)
    return scores


def _fractions(map, centre, wanted, people):
    """[region] by how much each counts in the circle of so many people."""
    counted, inner = [0.0] * len(map), frozenset()
    for _, zone in circles_around(map, centre):
        lacking, ring = wanted - sum(people[i] for i in inner), sum(people[i] for i in zone - inner)
        for i in zone - inner if lacking > 0 else ():
            counted[i] = min(lacking / ring, 1) if ring else 1
        inner = zone
    return counted


def turnbull_scores(map, counts, wanted):
    scores = {}
    for centre in range(len(map)):
        fractions = _fractions(map, centre, wanted, map.people)
        zone = frozenset(np.flatnonzero(fractions).tolist())
        scores[zone] = max(scores.get(zone, 0), np.dot(fractions, counts))
    return {zone: cases for zone, cases in scores.items() if cases}


def cuzick_edwards(map, counts, wanted):
    total = 0
    for centre in np.flatnonzero(counts):
        itself = np.arange(len(map)) == centre
        total += counts[centre] * np.dot(
            _fractions(map, centre, wanted, map.people - itself), counts - itself
        )
    return total


def besag_newell_circles(map, counts, wanted, **bounds):
    """(centre, zone, p)"""
    for centre in range(len(map)):
        circles = (zone for _, zone in circles_around(map, centre, **bounds))
        if zone := next((z for z in circles if sum(counts[i] for i in z) >= wanted), None):
            share = sum(map.baseline[i] for i in zone) / sum(map.baseline)
            yield centre, zone, stats.poisson.sf(wanted - 1, sum(counts) * share)


def _distances(map):
    return np.sqrt([squared_distances(map, centre) for centre in range(len(map))])


def tango(map, counts, scale, kernel):
    d, p, total = _distances(map), map.baseline / sum(map.baseline), 0
    excess = np.array(counts) / sum(counts) - p if sum(counts) else 0 * p
    for i, j in product(np.flatnonzero(p), repeat=2):
        a = math.exp(-4 * (d[i, j] / scale) ** 2 if kernel == "gaussian" else -d[i, j] / scale)
        total += excess[i] * excess[j] * a / (math.sqrt(p[i] * p[j]) if kernel == "rogerson" else 1)
    return total


def meet(map, counts, scales):
    p, values = map.baseline / sum(map.baseline), []
    for scale in scales:
        h = np.exp(-4 * (_distances(map) / scale) ** 2) @ (np.diag(p) - np.outer(p, p))
        first, second, third = (np.trace(np.linalg.matrix_power(h, n)) for n in (1, 2, 3))
        z = (sum(counts) * tango(map, counts, scale, "gaussian") - first) / math.sqrt(2 * second)
        nu = second**3 / third**2
        values.append(-stats.chi2.logsf(nu + math.sqrt(2 * nu) * z, nu))
    return max(values)


def moran(map, counts):
    expected = sum(counts) * map.baseline / sum(map.baseline)
    z = [(c - e) / math.sqrt(e) if e else 0 for c, e in zip(counts, expected, strict=True)]
    return np.mean([z[a] * z[b] for a, b in pairs_of(map)])


def whittemore(map, counts):
    places, d = np.repeat(np.arange(len(map)), counts), _distances(map)
    between = d[np.ix_(places, places)][np.triu_indices(places.size, 1)]
    return -between.mean() if between.size else -math.inf


def expectation_scores(map, zones, counts, mean, direction):
    scores = {}
    for zone in zones:
        c = sum(counts[i] for i in zone)
        b = Fraction(mean) * sum(Fraction(map.baseline[i]) for i in zone) / int(sum(map.baseline))
        if (c > b and direction != "low") or (c < b and direction != "high"):
            scores[zone] = reference.deviance(c, b) + b - c
    return scores


def gini_clusters(map, counts, critical, shares):
    """The zones of the first best set."""
    best, total = (-1, []), sum(counts)
    for share in shares:
        tops = []
        for centre in range(len(map)):
            zones = [zone for _, zone in circles_around(map, centre, max_share=share)]
            llrs = [round(reference.llr(zone, counts, map.baseline), 9) for zone in zones]
            if llrs and max(llrs) > critical:
                zone = zones[llrs.index(max(llrs))]
                tops.append((-max(llrs), len(zone), map.ids[centre], zone))
        kept = []
        for *_, zone in sorted(tops):
            kept += [zone] * all(not zone & other for other in kept)
        parts = [(sum(counts[i] for i in z), sum(map.baseline[i] for i in z)) for z in kept]
        x = y = area = 0
        for cases, people in sorted(parts, key=lambda part: -part[0] / part[1]):
            area += people / sum(map.baseline) * (2 * y + cases / total)
            x, y = x + people / sum(map.baseline), y + cases / total
        if kept and (coefficient := area + (1 - x) * (1 + y) - 1) > best[0] + 1e-12:
            best = coefficient, kept
    return best[1]
