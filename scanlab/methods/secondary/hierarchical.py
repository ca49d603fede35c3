"""SaTScan's candidates for secondary clusters: of each centre, only its best zone.

So a centre whose best zone overlaps a better cluster gives nothing, though a smaller one might not.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import TIE
from scanlab.methods.protocol.method import Cluster, Method
from scanlab.methods.search.ties import ranked


class BestOfEachCentre:
    def __init__(self, scan: Method) -> None:
        setting = scan.setting
        self._zones = setting.options.list_zones(setting.map, repeats=True)
        self._with_repeats: Any = type(scan)(replace(setting, prepared=self._zones.to_arrays()))
        self._ids = np.array(setting.map.ids)
        starts = np.flatnonzero(self._zones.parent < 0)
        lengths = np.diff(starts, append=self._zones.parent.size)
        self._centre = np.repeat(self._zones.region[starts], lengths)

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        """Best first. The caller bars more regions as it goes."""
        scores = self._with_repeats.scores(counts)
        for step in self._best_steps(scores).tolist():
            members = self._zones.members(np.array([step]))[0]
            if not (members & barred).any():
                yield Cluster(float(scores[step]), members, int(self._centre[step]))

    def _best_steps(self, scores: Floats) -> Ints:
        best = np.full(self._zones.regions, -np.inf)
        np.maximum.at(best, self._centre, scores)
        steps = np.flatnonzero((scores > -np.inf) & (scores >= best[self._centre] - TIE))
        steps = steps[np.unique(self._centre[steps], return_index=True)[1]]  # the smallest of a tie
        return steps[ranked(scores[steps], self._zones.size[steps], self._ids[self._centre[steps]])]
