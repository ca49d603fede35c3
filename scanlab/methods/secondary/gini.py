"""The Gini clusters: of the sets that smaller bounds would give, that which parts the cases best.

For each cap on a zone's share, take the significant hierarchical clusters among the zones within
it. The first set with the largest Gini coefficient is chosen. Han, Zhu, Kulldorff et al. (2016),
International Journal of Health Geographics 15:27.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.methods.protocol.method import Cluster, Method
from scanlab.methods.secondary.hierarchical import Candidates, candidates_of

_ROUNDING = 1e-12


class Choice(NamedTuple):
    clusters: list[Cluster]  # best first; with the most likely one, if none is significant
    is_gini: list[bool]  # false for that one, and for those that are only hierarchical
    share: float | None  # the cap that won
    coefficient: float


def gini_coefficient(observed: Floats, expected: Floats, shrunk: float = 1) -> float:
    """From the clusters' shares of the cases. The rest of the map is one more part.

    The expected shares are `shrunk`, and the part of least rate takes up the difference.

    >>> gini_coefficient(np.array([0.5]), np.array([0.25]))
    0.25
    """
    observed, expected = (np.append(each, 1 - each.sum()) for each in (observed, expected))
    order = np.argsort(-observed / np.maximum(expected, _ROUNDING), kind="stable")
    x, y = (np.r_[0, np.cumsum(each[order])[:-1], 1] for each in (expected * shrunk, observed))
    return float(np.sum(np.diff(x) * (y[1:] + y[:-1])) - 1)


class Gini:
    def __init__(self, scan: Method) -> None:
        self._options, setting, bounds = scan.options, scan.setting, scan.options.bounds
        self._persons = math.fsum(setting.baseline) if setting.bernoulli else 0
        widest = bounds.max_share or 1.0
        caps = sorted(cap for cap in self._options.gini_shares if cap <= widest) or [widest]
        self._caps = {c: replace(bounds, max_share=c).most_people(setting.people) for c in caps}
        self._candidates = candidates_of(scan, list(self._caps.values()))

    def choose(self, counts: Array, is_significant: Callable[[Floats], Bools]) -> Choice:
        zones = self._candidates(counts)
        scoring = np.flatnonzero(zones.score > -np.inf)
        significant = scoring[is_significant(zones.score[scoring])]
        chosen, share, coefficient = self._best_set(counts, zones, significant)
        places = np.r_[chosen, self._others(zones, scoring, share)]
        places = places[np.sort(np.unique(zones.key[places], return_index=True)[1])]
        places = places[np.argsort(-zones.score[places], kind="stable")]
        clusters = [zones.cluster(place) for place in places.tolist()]
        return Choice(clusters, np.isin(places, chosen).tolist(), share, coefficient)

    def _hierarchical(self, zones: Candidates, places: Ints, cap: float | None) -> Ints:
        within = places if cap is None else places[zones.people[places] <= self._caps[cap]]
        return zones.apart(zones.best_of_centres(within))

    def _best_set(
        self, counts: Array, zones: Candidates, places: Ints
    ) -> tuple[Ints, float | None, float]:
        best: tuple[Ints, float | None, float] = places[:0], None, 0.0
        observed = zones.observed()
        # Under the Bernoulli model SaTScan divides expected cases by the people, not by the cases.
        shrunk = counts.sum() / self._persons if self._options.as_satscan and self._persons else 1
        sizes = [np.sum(zones.people[places] <= most) for most in self._caps.values()]
        for cap in compress(self._caps, np.diff(sizes, prepend=0)):  # those that add a zone
            kept = self._hierarchical(zones, places, cap)
            coefficient = gini_coefficient(observed[kept], zones.expected[kept], shrunk)
            if coefficient > best[2] + _ROUNDING:
                best = kept, cap, coefficient
        return best

    def _others(self, zones: Candidates, places: Ints, share: float | None) -> Ints:
        """Those that are listed beside the Gini clusters."""
        is_wanted = self._options.hierarchical
        if self._options.as_satscan:  # which goes by the caps alone, and lists all of the winner's
            caps = [share or max(self._caps), *[max(self._caps)] * is_wanted]
            return np.concatenate([self._hierarchical(zones, places, cap) for cap in caps])
        if not (is_wanted or share is None):
            return places[:0]
        return self._hierarchical(zones, places, None)[: None if is_wanted else 1]
