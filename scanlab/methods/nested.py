"""The null of a sequential test, simulated only as far as the decision needs.

Besag & Clifford (1991), Biometrika 78:301–304: once so many null statistics have reached the
observed one that p must exceed α, the rest cannot change the decision.
"""

import hashlib
import math
from itertools import pairwise

import numpy as np

from scanlab.arrays import Floats
from scanlab.kernels import samplers
from scanlab.kernels.likelihood import TIE
from scanlab.methods import gumbel
from scanlab.methods.method import Method, Sample

_FIRST_BLOCK = 128
_LARGEST_BLOCK = 1024


class NestedNull:
    """The null for one baseline and total. What it has learnt serves the next test too."""

    def __init__(self, method: Method, total: int, seed: int, replicates: int) -> None:
        self.method = method
        baseline, self._seed = method.setting.baseline, seed
        if method.setting.bernoulli:
            self._sampler = samplers.without_replacement(total, baseline, np.ones(baseline.size))
        else:
            self._sampler = samplers.multinomial(total, baseline)
        # Rounded, so that the last bits of a fitted baseline do not choose the stream.
        named = f"nested {seed} {total} ".encode() + baseline.astype("<f4").tobytes()
        self._stream = int(hashlib.sha256(named).hexdigest()[:16], 16)
        self._statistics = np.full(replicates, np.nan)
        self._tests = 0

    def _sample(self, block: range) -> Sample:
        counts = samplers.draw(self._sampler, self._stream, block)
        return Sample(counts, self._seed, self._stream, block.start)

    def statistics(self, block: range) -> Floats:
        known = self._statistics[block.start : block.stop]
        if np.isnan(known).any():
            known[:] = self.method.most_likely(self._sample(block))["statistic"][:, 0]
        return known

    def _blocks(self) -> list[range]:
        edges = [0]
        while edges[-1] < self._statistics.size:
            size = min(max(edges[-1], _FIRST_BLOCK), _LARGEST_BLOCK)
            edges.append(min(edges[-1] + size, self._statistics.size))
        return [range(*pair) for pair in pairwise(edges)]

    def p_value(self, statistic: float, alpha: float) -> float:
        """The Monte Carlo p-value if it is at most α, and otherwise an estimate above α."""
        replicates, level = self._statistics.size, statistic - TIE
        too_many = math.floor(alpha * (replicates + 1) + 1e-9)
        self._tests += 1
        reached = 0
        for block in self._blocks():
            # Asking only whether the level is reached is quicker, but leaves nothing to reuse.
            if self._tests == 1:
                where = np.flatnonzero(self.method.reach(self._sample(block), level))
            else:
                where = np.flatnonzero(self.statistics(block) >= level)
            if reached + where.size >= too_many:
                drawn = block[int(where[too_many - reached - 1])] + 1
                return (1 + too_many) / (1 + drawn)
            reached += where.size
        return (1 + reached) / (1 + replicates)

    def gumbel_p_value(self, statistic: float) -> float:
        null = np.concatenate([self.statistics(block) for block in self._blocks()])
        null = null[np.isfinite(null)]
        if null.size < 2 or np.ptp(null) < TIE:
            return self.p_value(statistic, 1.0)
        return float(gumbel.tail(statistic, *gumbel.fit(null.mean(), null.std(ddof=1))))
