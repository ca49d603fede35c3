"""SaTScan's candidates for secondary clusters: of each centre, only its best zone.

So a centre whose best zone overlaps a better cluster gives nothing, though a smaller one might not.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.tree import keep_disjoint
from scanlab.methods.protocol.method import Cluster, Method
from scanlab.methods.search.ties import ranked


class BestOfEachCentre:
    def __init__(self, scan: Method) -> None:
        setting = scan.setting
        self.zones = setting.options.list_zones(setting.map, repeats=True)
        self._with_repeats: Any = type(scan)(replace(setting, prepared=self.zones.to_arrays()))
        self._ids = np.array(setting.map.ids)
        starts = np.flatnonzero(self.zones.parent < 0)
        lengths = np.diff(starts, append=self.zones.parent.size)
        self._centre = np.repeat(self.zones.region[starts], lengths)

    def scores(self, counts: Array) -> Floats:
        """[step] -inf for a zone that is no candidate."""
        return np.asarray(self._with_repeats.scores(counts))

    def best_steps(self, scores: Floats, steps: Ints) -> Ints:
        """Of these steps, which are in order, each centre's best. The best of all is first."""
        best, centres = np.full(self.zones.regions, -np.inf), self._centre[steps]
        np.maximum.at(best, centres, scores[steps])
        steps = steps[scores[steps] >= best[centres] - TIE]
        steps = steps[np.unique(self._centre[steps], return_index=True)[1]]  # the smallest of a tie
        order = ranked(scores[steps], self.zones.size[steps], self._ids[self._centre[steps]])
        return np.asarray(steps[order])

    def cluster(self, scores: Floats, step: int) -> Cluster:
        members = self.zones.members(np.array([step]))[0]
        return Cluster(float(scores[step]), members, int(self._centre[step]))

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        """Best first. The caller bars more regions as it goes."""
        scores = self.scores(counts)
        for step in self.best_steps(scores, np.flatnonzero(scores > -np.inf)).tolist():
            if not ((cluster := self.cluster(scores, step)).members & barred).any():
                yield cluster

    def apart(self, steps: Ints) -> Ints:
        """Those that overlap no earlier one that is kept."""
        kept = np.empty(steps.size, bool)
        covered = np.zeros(self.zones.regions, bool)
        keep_disjoint(self.zones.region, self.zones.parent, steps, covered, kept)
        return steps[kept]
