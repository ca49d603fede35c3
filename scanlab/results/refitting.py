"""`Refits`: what GLASS would have found with other calibrations, made by resampling its own.

A small change in μ and β moves a statistic just as it moves the score of the zone that gave it, so
that needs no search. But another zone may then be the best, and only a search can tell which.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.likelihood import Adjustment
from scanlab.kernels.random.philox import region_keys
from scanlab.methods.analysis import analysis
from scanlab.methods.protocol.method import Sample
from scanlab.methods.protocol.setting import Setting
from scanlab.methods.statistics.glass import Glass
from scanlab.results.evidence import Evidence
from scanlab.store.ledger import Entry

RESAMPLES = 16
_COUNTS_AT_ONCE = 1 << 21


class Refits:
    """Of one method to one calibration."""

    def __init__(self, evidence: Evidence, entry: Entry, searched: float) -> None:
        """`searched` is the share of each entry's replicates that `whereabouts` covers."""
        method, calibration = evidence.method(entry), evidence.ledger.calibration_of(entry.series)
        assert isinstance(method, Glass)
        assert calibration is not None
        self._evidence, self._searched, self.original = evidence, searched, method
        # Methods that were fitted to the same data sets are refitted to the same ones.
        rng, size = np.random.default_rng(calibration.scenario.stream), calibration.replicates
        weights = rng.multinomial(size, np.full(size, 1 / size), RESAMPLES)
        self._location, self._scale = method.refits(weights.astype(float))
        self._whereabouts: dict[int, Array] = {}

    def method(self, resample: int) -> Glass:
        refitted = Glass(self._setting)
        location, scale = self._location[resample], self._scale[resample]
        refitted.adjustment = Adjustment(location.astype(float), scale.astype(float), False)
        return refitted

    @cached_property
    def _setting(self) -> Setting:
        return replace(self.original.setting, team_size=RESAMPLES)

    def moved(self, resample: int, statistics: Floats, steps: Ints) -> Floats:
        """The scores that these zones would have had. Step -1 is no zone."""
        fitted = self.original.adjustment
        llrs = statistics * fitted.scale[steps] + fitted.location[steps]
        scores = (llrs - self._location[resample, steps]) / self._scale[resample, steps]
        return np.where(steps < 0, statistics, scores)

    def steps_of(self, members: Array) -> Ints:
        """Of sets of regions, which lie along the last axis."""
        keys = members @ region_keys(members.shape[-1])
        return self.original.setting.zones.find(keys)

    def whereabouts(self, entries: list[Entry]) -> list[Array]:
        """For each, [resample, replicate, ...] the `zone` or `members` of its first replicates."""
        if new := [each for each in entries if each.number not in self._whereabouts]:
            name = "zone" if "zone" in new[0].series.variables else "members"
            searches = [analysis(self.method(n), new[0].series.role) for n in range(RESAMPLES)]
            found = [
                np.stack([search.apply(Sample(counts))[name] for search in searches])
                for counts in self._pooled(new)
            ]
            ends = np.cumsum([self._length(each) for each in new])[:-1]
            by_entry = np.split(np.concatenate(found, axis=1), ends, axis=1)
            self._whereabouts.update(zip((each.number for each in new), by_entry, strict=True))
        return [self._whereabouts[each.number] for each in entries]

    def _length(self, entry: Entry) -> int:
        return math.ceil(self._searched * entry.replicates)

    def _pooled(self, entries: list[Entry]) -> Iterator[Ints]:
        """Their data sets, end to end, in blocks that fill the search's lanes."""
        most, waiting = max(_COUNTS_AT_ONCE // len(self._evidence.map), 64), list[Ints]()
        for entry in entries:
            for start in range(0, length := self._length(entry), most):
                if sum(map(len, waiting)) >= most:
                    yield np.concatenate(waiting)
                    waiting = []
                waiting.append(self._counts(entry, range(start, min(start + most, length))))
        yield np.concatenate(waiting)

    def _counts(self, entry: Entry, replicates: range) -> Ints:
        if not entry.scenario.kind.is_users_code:
            return self._evidence.source(entry.scenario).draw(replicates).counts
        finished, stored = self._evidence.reader.window(
            np.array([entry.number]), replicates, ["counts"]
        )
        return np.where(finished[0, :, None], stored["counts"][0], 0)
