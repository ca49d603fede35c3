"""The null of a sequential test, simulated only as far as the decision needs.

Besag & Clifford (1991), Biometrika 78:301–304: once so many null statistics have reached the
observed one that p must exceed α, the rest cannot change the decision.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from scanlab.arrays import Floats
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.random import samplers
from scanlab.methods import gumbel
from scanlab.methods.protocol.method import Method, Sample

_FIRST_BLOCK = 128
_LARGEST_BLOCK = 1024


class NestedNull:
    """The null for one baseline and total. What it has learnt serves the next test too."""

    def __init__(
        self, method: Callable[[], Method], total: int, seed: int, replicates: int
    ) -> None:
        """`method` is a function so that this small object does not keep that large one alive."""
        self._method, self._total, self._seed = method, total, seed
        # Rounded, so that the last bits of a fitted baseline do not choose the stream.
        named = (
            f"nested {seed} {total} ".encode() + method().setting.baseline.astype("<f4").tobytes()
        )
        self._stream = int(hashlib.sha256(named).hexdigest()[:16], 16)
        self.name = self._stream % (2**32 - 1) + 1
        self._replicates = replicates
        self._known: dict[range, tuple[float, Floats]] = {}  # statistics, exact above a level

    def _sampler(self) -> samplers.Sampler:
        setting = self._method().setting
        if setting.bernoulli:
            alike = np.ones(len(setting.map))
            return samplers.without_replacement(self._total, setting.baseline, alike)
        return samplers.multinomial(self._total, setting.baseline)

    def _statistics(self, level: float) -> Iterator[tuple[range, Floats]]:
        """Block by block. Those below the level are known only to be below it."""
        sampler = cache(self._sampler)
        for block in self._blocks():
            if block not in self._known or self._known[block][0] > level:
                counts = samplers.draw(sampler(), self._stream, block)
                sample = Sample(counts, self._seed, self._stream, block.start)
                self._known[block] = level, self._method().statistics_above(sample, level)
            yield block, self._known[block][1]

    def _blocks(self) -> list[range]:
        edges = [0]
        while edges[-1] < self._replicates:
            size = min(max(edges[-1], _FIRST_BLOCK), _LARGEST_BLOCK)
            edges.append(min(edges[-1] + size, self._replicates))
        return [range(*pair) for pair in pairwise(edges)]

    def p_value(self, statistic: float, alpha: float) -> float:
        """The Monte Carlo p-value if it is at most α, and otherwise an estimate above α."""
        replicates, level = self._replicates, statistic - TIE
        too_many = math.floor(alpha * (replicates + 1) + 1e-9)
        reached = 0
        for block, statistics in self._statistics(level):
            where = np.flatnonzero(statistics >= level)
            if reached + where.size >= too_many:
                drawn = block[int(where[too_many - reached - 1])] + 1
                return (1 + too_many) / (1 + drawn)
            reached += where.size
        return (1 + reached) / (1 + replicates)

    @cached_property
    def _whole(self) -> Floats:
        """In order."""
        return np.sort(np.concatenate([each for _, each in self._statistics(-math.inf)]))

    def p_values(self, statistics: Floats) -> Floats:
        """The Monte Carlo ones, from the whole null."""
        reached = self._replicates - np.searchsorted(self._whole, statistics - TIE)
        return np.asarray((1 + reached) / (1 + self._replicates))

    def gumbel_p_values(self, statistics: Floats) -> Floats:
        null = np.concatenate([each for _, each in self._statistics(-math.inf)])
        null = null[np.isfinite(null)]
        if null.size < 2 or np.ptp(null) < TIE:
            return self.p_values(statistics)
        return np.asarray(gumbel.tail(statistics, *gumbel.fit(null.mean(), null.std(ddof=1))))
