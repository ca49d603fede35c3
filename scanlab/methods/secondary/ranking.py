"""Ranks a data set's clusters, by the method's rule for secondary clusters."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools
from scanlab.maps.distances import Distances
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.secondary.gini import Gini
from scanlab.methods.secondary.hierarchical import Candidates, candidates_of
from scanlab.methods.secondary.nested import NestedNull
from scanlab.methods.secondary.sequential import Adjuster, adjust

_STEPS_CACHED = 1_500_000  # over all the adjusted methods kept
_NUMBERS_CACHED = 5_000_000  # over all the nested nulls kept


class Finding(NamedTuple):
    cluster: Cluster
    method: Method  # that found it, adjusted for any earlier clusters
    counts: Array  # in which it was found
    p_value: float = math.nan  # from a nested null; NaN where the ordinary null applies
    nested_null: int = 0  # names that null
    is_gini: bool = False


class Ranker:
    def __init__(self, method: Method) -> None:
        self._method, self._options = method, method.setting.options
        steps = method.setting.steps * method.relative_memory
        numbers = len(method.setting.map) + (self._options.nested_replicates or 0)
        self._adjusted = lru_cache(_STEPS_CACHED // (steps + 5000) + 1)(self._make_adjusted)
        self._null = lru_cache(_NUMBERS_CACHED // (numbers + 200) + 1)(self._make_null)

    def findings(
        self, counts: Array, seed: int, most: int | None = None, cases: float = math.nan
    ) -> Iterator[Finding]:
        """Computed as they are asked for, whether or not the earlier ones are significant."""
        if self._options.secondary == "standard":
            found = self._standard(counts, self._method.expecting(cases))
        elif self._options.secondary == "gini":
            found = self._by_gini(counts, seed)
        else:
            found = self._sequential(counts, seed)
        return islice(found, most or self._options.max_clusters or 1)

    def outcomes(self, sample: Sample) -> Outcomes:
        shape = (len(sample.counts), self._options.max_clusters or 1)
        statistic, p_value = np.full(shape, self._method.no_cluster), np.ones(shape)
        nested_null = np.zeros(shape, np.uint32)
        members = np.zeros((*shape, sample.counts.shape[1]), bool)
        for row, counts in enumerate(sample.counts):
            for rank, found in enumerate(self.findings(counts, sample.seed, cases=sample.cases)):
                statistic[row, rank], p_value[row, rank] = found.cluster.statistic, found.p_value
                members[row, rank], nested_null[row, rank] = (
                    found.cluster.members,
                    found.nested_null,
                )
        p_value[:, 0] = math.nan
        if self._options.secondary == "gini":  # which chooses what to report, and is no other test
            statistic[:, :1] = self._method.most_likely(sample)["statistic"]
        return {
            "statistic": statistic,
            "members": packed(members),
            "p_value": p_value,
            "nested_null": nested_null,
        }

    def _standard(self, counts: Array, method: Method) -> Iterator[Finding]:
        barred = np.zeros(counts.size, bool)
        if self._options.as_satscan:
            clusters = self._by_centre(counts).clusters(barred)
        else:
            clusters = method.clusters(counts, barred)
        for cluster in clusters:
            yield Finding(cluster, self._method, counts)
            barred |= self._with_buffer(cluster)

    def _by_gini(self, counts: Array, seed: int) -> Iterator[Finding]:
        """A trial is analysed before the study's null is known, so it has a null of its own."""
        method, alpha = self._method, (self._options.nested_alpha or 1) * (1 + 1e-12)
        null = self._null(method.setting.baseline.tobytes(), round(math.fsum(counts)), seed)
        p_values = null.gumbel_p_values if self._options.p_value == "gumbel" else null.p_values
        clusters = self._gini.choose(counts, lambda scores: p_values(scores) <= alpha).clusters
        p = p_values(np.array([each.statistic for each in clusters])).tolist()
        return (
            Finding(c, method, counts, own, null.name) for c, own in zip(clusters, p, strict=True)
        )

    def _sequential(self, counts: Array, seed: int) -> Iterator[Finding]:
        method, null, nothing = self._method, None, np.zeros(counts.size, bool)
        removed = nothing
        while cluster := next(method.clusters(counts, nothing), None):
            cluster = cluster._replace(members=cluster.members & ~removed)
            p_value = self._p_value(null, cluster.statistic)
            yield Finding(cluster, method, counts, p_value, null.name if null else 0)
            rule, taken = self._options.secondary, self._with_buffer(cluster)
            counts, baseline = adjust(
                rule, counts, method.setting.baseline, cluster, taken, self._options.replacement
            )
            if rule == "remove":
                removed = removed | taken
            if not counts.any():
                return
            null = self._null(baseline.tobytes(), round(math.fsum(counts)), seed)
            method = self._adjusted(baseline.tobytes())

    def _p_value(self, null: NestedNull | None, statistic: float) -> float:
        if null is None:
            return math.nan
        if self._options.p_value == "gumbel":
            return float(null.gumbel_p_values(np.array(statistic)))
        return null.p_value(statistic, self._options.nested_alpha or 1.0)

    def _make_adjusted(self, baseline: bytes) -> Method:
        return self._adjuster.method_for(np.frombuffer(baseline).copy())

    def _make_null(self, baseline: bytes, total: int, seed: int) -> NestedNull:
        method = partial(self._adjusted, baseline)
        return NestedNull(method, total, seed, self._options.nested_replicates or 0)

    @cached_property
    def _by_centre(self) -> Callable[[Array], Candidates]:
        return candidates_of(self._method)

    @cached_property
    def _gini(self) -> Gini:
        return Gini(self._method)

    @cached_property
    def _adjuster(self) -> Adjuster:
        return Adjuster(self._method)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._method.setting.map)

    def _with_buffer(self, cluster: Cluster) -> Bools:
        """The cluster and the `buffer` other regions nearest to its centre, ties included."""
        taken, buffer = cluster.members.copy(), self._options.buffer
        if buffer and cluster.centre is not None and not taken.all():
            regions, distances = self._distances.nearest(cluster.centre, int(taken.sum()) + buffer)
            outside = distances[~taken[regions]]
            taken[regions[distances <= outside[:buffer][-1]]] = True
        return taken
