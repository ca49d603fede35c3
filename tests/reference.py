"""Plain twins of the fast algorithms. They are the specification, and share no code with them."""

import cmath
import math
import statistics
from fractions import Fraction
from itertools import combinations, product

from scipy import special, stats

MASK = 2**64 - 1


def squared_distances(map, centre):
    """Exact, for the whole-number coordinates of the test maps."""
    return [
        (x - map.x[centre]) ** 2 + (y - map.y[centre]) ** 2
        for x, y in zip(map.x, map.y, strict=True)
    ]


def within_share(map, zone, max_share):
    people = [Fraction(value) for value in map.people]
    return max_share is None or sum(people[i] for i in zone) <= Fraction(str(max_share)) * sum(
        people
    )


def circles_around(map, centre, max_share=None, max_radius=None, max_regions=None):
    """(radius, zone) for each circle."""
    squares = squared_distances(map, centre)
    for square in sorted(set(squares)):
        zone = frozenset(i for i, other in enumerate(squares) if other <= square)
        if (
            within_share(map, zone, max_share)
            and (max_radius is None or square <= max_radius**2)
            and len(zone) <= (max_regions or math.inf)
        ):
            yield math.sqrt(square), zone


def circular_zones(map, **bounds):
    return {zone for centre in range(len(map)) for _, zone in circles_around(map, centre, **bounds)}


def is_connected(zone, pairs):
    reached = {min(zone)}
    while more := {b for a, b in pairs if a in reached and b in zone} - reached:
        reached |= more
    return reached == zone


def flexible_zones(map, max_share=None, **bounds):
    pairs = {(a, b) for pair in map.adjacency.tolist() for a, b in (pair, pair[::-1])}
    zones = set()
    for centre in range(len(map)):
        circles = [zone for _, zone in circles_around(map, centre, **bounds)]
        others = max(circles, key=len, default=frozenset()) - {centre}
        for size in range(len(others) + 1):
            for chosen in combinations(others, size):
                zone = frozenset({centre, *chosen})
                if is_connected(zone, pairs) and within_share(map, zone, max_share):
                    zones.add(zone)
    return zones


def deviance(observed, expected):
    return float(observed) * math.log(observed / expected) if observed else 0.0


def llr(zone, counts, baseline, direction="high", min_cases=0, bernoulli=False):
    cases, total = sum(Fraction(counts[i]) for i in zone), sum(Fraction(c) for c in counts)
    inside, whole = sum(Fraction(baseline[i]) for i in zone), sum(Fraction(b) for b in baseline)
    expected = total * inside / whole
    high = direction != "low" and cases > expected and cases >= min_cases
    low = direction != "high" and cases < expected
    if not (high or low):
        return 0.0
    table = [(cases, expected), (total - cases, total - expected)]
    if bernoulli:
        table += [(inside - cases, inside - expected)]
        table += [(whole - inside - total + cases, whole - inside - total + expected)]
    return sum(deviance(*cell) for cell in table)


def splitmix(value):
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & MASK
    return value ^ value >> 31


def lot(zone, counts):
    """The last resort in a tie: a pseudo-random number fixed by the zone and the data."""
    keys = [splitmix((i + 1) * 0x9E3779B97F4A7C15 & MASK) for i in range(len(counts))]
    salt = sum(int(count) * key for count, key in zip(counts, keys, strict=True)) % 2**32
    return splitmix((sum(keys[i] for i in zone) & MASK) ^ salt)


def best_of(scores, counts):
    """The highest score and its zone, or (None, an empty zone)."""
    if not scores:
        return None, frozenset()
    top = max(scores.values())
    tied = [zone for zone, score in scores.items() if score >= top - 1e-9]
    return top, min(tied, key=lambda zone: (len(zone), lot(zone, counts)))


def candidates(zones, counts, baseline, **model):
    """The LLR of each zone that departs from the null in a direction sought."""
    return {zone: value for zone in zones if (value := llr(zone, counts, baseline, **model)) > 0}


def scan(zones, counts, baseline, **model):
    top, zone = best_of(candidates(zones, counts, baseline, **model), counts)
    return top or 0.0, zone


def p_value(statistic, null):
    return (1 + sum(value >= statistic - 1e-9 for value in null)) / (len(null) + 1)


def philox(counter, key):
    a, b, c, d = counter
    low, high = key
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = second >> 32 ^ b ^ low, second % 2**32, first >> 32 ^ d ^ high, first % 2**32
        low, high = (low + 0x9E3779B9) % 2**32, (high + 0xBB67AE85) % 2**32
    return [a, b, c, d]


def uniform_weights(map, max_radius):
    weights = {}
    for centre in range(len(map)):
        circles = list(circles_around(map, centre, max_radius=max_radius))
        ends = [radius for radius, _ in circles[1:]] + [max_radius]
        for (radius, zone), end in zip(circles, ends, strict=True):
            part = map.area[centre] / sum(map.area) * (end - radius) / max_radius
            weights[zone] = weights.get(zone, 0) + part
    return weights


def penalized_scores(weights, llrs):
    return {zone: value + math.log(weights[zone]) for zone, value in llrs.items() if weights[zone]}


def blass_scores(zones, llrs, regions):
    in_group = [sum(1 / len(zone) for zone in zones if i in zone) for i in range(regions)]
    scores = {}
    for zone, value in llrs.items():
        expected = sum(in_group[i] for i in zone) / len(zone) + 1 - 1 / len(zone)
        log_p = math.log(2) + special.log_ndtr(-math.sqrt(2 * value))
        scores[zone] = -math.log(regions * expected) - log_p
    return scores


def local_statistics(zones, null_llrs):
    """For each zone, the largest LLR of a zone that overlaps it, in each null data set."""
    return {
        zone: [
            max((v for other, v in llrs.items() if other & zone), default=0) for llrs in null_llrs
        ]
        for zone in zones
    }


def gumbel_parameters(values):
    scale = statistics.stdev(values) * math.sqrt(6) / math.pi
    return statistics.mean(values) - 0.5772156649015329 * scale, scale


def glass_scores(local, llrs):
    fits = {zone: gumbel_parameters(local[zone]) for zone in llrs}
    return {zone: (value - fits[zone][0]) / fits[zone][1] for zone, value in llrs.items()}


def averaged(weights, llrs, regions):
    """log WALR, each region's log average, and a function that gives a posterior's memberships."""
    logs = {zone: llrs.get(zone, 0) + math.log(w) for zone, w in weights.items() if w}

    def log_sum(*held):
        return special.logsumexp([-math.inf, *(v for zone, v in logs.items() if zone >= set(held))])

    priors = [sum(w for zone, w in weights.items() if i in zone) for i in range(regions)]
    by_region = [log_sum(i) - math.log(priors[i]) for i in range(regions)]

    def membership(*given):
        return [math.exp(log_sum(i, *given) - log_sum(*given)) for i in range(regions)]

    return log_sum(), by_region, membership


def elliptic_shapes(map, shapes_and_angles, max_regions):
    """Each zone, with the shape of the roundest ellipse that gives it."""
    found = {}
    for shape, angles in sorted(shapes_and_angles, reverse=True):
        for centre, turn in product(range(len(map)), range(angles)):
            axis = cmath.exp(1j * (math.pi / 2 + math.pi * turn / angles))
            offsets = (map.x - map.x[centre] + 1j * (map.y - map.y[centre])) / axis
            sizes = [round(math.hypot(each.real / shape, each.imag), 9) for each in offsets]
            zones = (frozenset(i for i, size in enumerate(sizes) if size <= edge) for edge in sizes)
            found |= {zone: shape for zone in zones if len(zone) <= max_regions}
    return found


def elevated(counts, baseline, level, bernoulli=False):
    """The regions that have cases, and a mid-p value below the level."""
    rate = sum(counts) / sum(baseline)
    laws = [stats.binom(int(n), rate) if bernoulli else stats.poisson(rate * n) for n in baseline]
    pairs = enumerate(zip(counts, laws, strict=True))
    return {i for i, (count, law) in pairs if count and law.sf(count) + law.pmf(count) / 2 < level}
