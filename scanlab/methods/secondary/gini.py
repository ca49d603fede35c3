"""The Gini clusters: of the sets that smaller bounds would give, that which parts the cases best.

For each cap on a zone's share, take the significant hierarchical clusters among the zones within
it. The first set with the largest Gini coefficient is chosen. Han, Zhu, Kulldorff et al. (2016),
International Journal of Health Geographics 15:27.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.methods.protocol.method import Cluster, Method
from scanlab.methods.secondary.hierarchical import BestOfEachCentre

_ROUNDING = 1e-12


class Choice(NamedTuple):
    clusters: list[Cluster]  # best first; the most likely one alone, if none is significant
    is_gini: list[bool]  # false for that one, and for those that are only hierarchical
    share: float  # the cap that won
    coefficient: float


def gini_coefficient(observed: Floats, expected: Floats) -> float:
    """From the clusters' shares of the cases. The rest of the map comes last.

    >>> gini_coefficient(np.array([0.5]), np.array([0.25]))
    0.25
    """
    order = np.argsort(-observed / expected, kind="stable")
    x, y = (np.r_[0, np.cumsum(shares[order]), 1] for shares in (expected, observed))
    return float(np.sum(np.diff(x) * (y[1:] + y[:-1])) - 1)


class Gini:
    def __init__(self, scan: Method) -> None:
        setting, self._by_centre = scan.setting, BestOfEachCentre(scan)
        self._options = scan.options
        bounds, zones = setting.options.bounds, self._by_centre.zones
        widest = bounds.max_share or 1.0
        caps = [*sorted(cap for cap in self._options.gini_shares if cap < widest), widest]
        self._caps = {c: replace(bounds, max_share=c).most_people(setting.people) for c in caps}
        self._people, self._expected = zones.sums(setting.people), zones.sums(setting.shares)

    def choose(self, counts: Array, is_significant: Callable[[Floats], Bools]) -> Choice:
        by_centre, scores = self._by_centre, self._by_centre.scores(counts)
        candidates = np.flatnonzero(scores > -np.inf)
        significant = candidates[is_significant(scores[candidates])]
        chosen, share, coefficient = self._best_set(counts, scores, significant)
        steps = chosen
        if self._options.hierarchical or not chosen.size:
            others = by_centre.apart(by_centre.best_steps(scores, candidates))
            others = others if self._options.hierarchical else others[:1]
            others = others[~np.isin(by_centre.zones.key[others], by_centre.zones.key[chosen])]
            steps = np.r_[chosen, others]
            steps = steps[np.argsort(-scores[steps], kind="stable")]
        clusters = [by_centre.cluster(scores, step) for step in steps.tolist()]
        return Choice(clusters, np.isin(steps, chosen).tolist(), share, coefficient)

    def _best_set(self, counts: Array, scores: Floats, steps: Ints) -> tuple[Ints, float, float]:
        by_centre, best, last_size = self._by_centre, (steps[:0], math.nan, -math.inf), 0
        observed = by_centre.zones.sums(counts / (counts.sum() or 1))
        for cap, most_people in self._caps.items():
            if (within := steps[self._people[steps] <= most_people]).size == last_size:
                continue
            last_size, kept = within.size, by_centre.apart(by_centre.best_steps(scores, within))
            coefficient = gini_coefficient(observed[kept], self._expected[kept])
            if coefficient > best[2] + _ROUNDING:
                best = kept, cap, coefficient
        return best
