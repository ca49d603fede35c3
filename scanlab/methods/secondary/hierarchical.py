"""SaTScan's candidates for secondary clusters: of each centre, only its best zone.

So a centre whose best zone overlaps a better cluster gives nothing, though a smaller one might not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.tree import keep_disjoint
from scanlab.methods.protocol.method import Cluster, Method
from scanlab.methods.search.ties import ranked
from scanlab.methods.statistics.streamed import StreamedScan


class Candidates(ABC):
    """Zones in one data set, by centre and then by size. Each centre's best are among them."""

    ids: Array  # [region]
    centre: Ints
    size: Ints
    key: Ints
    score: Floats  # -inf for one that is no candidate after all
    people: Floats
    expected: Floats  # its share of the cases

    @abstractmethod
    def observed(self) -> Floats:
        """Each one's share of the cases."""

    @abstractmethod
    def cluster(self, place: int) -> Cluster: ...

    @abstractmethod
    def apart(self, places: Ints) -> Ints:
        """Those that overlap no earlier one that is kept."""

    def _maybe_clear(self, places: Ints, barred: Bools) -> Iterator[int]:
        return map(int, places)

    def _clear(self, places: Ints, barred: Bools) -> Iterator[tuple[int, Cluster]]:
        for place in self._maybe_clear(places, barred):
            if not ((cluster := self.cluster(place)).members & barred).any():
                yield place, cluster

    def best_of_centres(self, places: Ints) -> Ints:
        """Of these, which are in order, each centre's best. The best of all is first."""
        best, centres = np.full(self.ids.size, -np.inf), self.centre[places]
        np.maximum.at(best, centres, self.score[places])
        places = places[self.score[places] >= best[centres] - TIE]
        places = places[np.unique(self.centre[places], return_index=True)[1]]  # a tie's smallest
        order = ranked(self.score[places], self.size[places], self.ids[self.centre[places]])
        return np.asarray(places[order])

    def clusters(self, barred: Bools) -> Iterator[Cluster]:
        """Best first. The caller bars more regions as it goes."""
        places = self.best_of_centres(np.flatnonzero(self.score > -np.inf))
        return (cluster for _, cluster in self._clear(places, barred))


class _Listing:
    """The scan's zones, each under every centre that gives it."""

    def __init__(self, scan: Method) -> None:
        setting = scan.setting
        self.zones = setting.options.list_zones(setting.map, repeats=True)
        self.scan: Any = type(scan)(replace(setting, prepared=self.zones.to_arrays()))
        self.ids = np.array(setting.map.ids)
        starts = np.flatnonzero(self.zones.parent < 0)
        lengths = np.diff(starts, append=self.zones.parent.size)
        self.centre = np.repeat(self.zones.region[starts], lengths)
        self.people, self.expected = map(self.zones.sums, (setting.people, setting.shares))


class _Listed(Candidates):
    def __init__(self, listing: _Listing, counts: Array) -> None:
        self._zones, self._counts = listing.zones, counts
        self.ids, self.centre, self.score = listing.ids, listing.centre, listing.scan.scores(counts)
        self.size, self.key = listing.zones.size, listing.zones.key
        self.people, self.expected = listing.people, listing.expected

    def observed(self) -> Floats:
        return self._zones.sums(self._counts / (self._counts.sum() or 1))

    def cluster(self, place: int) -> Cluster:
        members = self._zones.members(np.array([place]))[0]
        return Cluster(float(self.score[place]), members, int(self.centre[place]))

    def apart(self, places: Ints) -> Ints:
        kept, covered = np.empty(places.size, bool), np.zeros(self.ids.size, bool)
        keep_disjoint(self._zones.region, self._zones.parent, places, covered, kept)
        return places[kept]


class _Streamed(Candidates):
    def __init__(self, scan: StreamedScan, caps: Floats, counts: Array) -> None:
        found = self._found = scan.survey(counts).best_of_centres(caps)
        self._scan, self._total, self.ids = scan, counts.sum() or 1, np.array(scan.setting.map.ids)
        self.centre, self.size, self.score, self.key = found[:4]
        self.people, self.expected = found.people, found.units / scan.setting.units.sum()

    def observed(self) -> Floats:
        return np.asarray(self._found.cases / self._total)

    def cluster(self, place: int) -> Cluster:
        return self._scan.cluster(self._found, place)

    def _maybe_clear(self, places: Ints, barred: Bools) -> Iterator[int]:
        circles = self.centre[places], self._found.radius[places]
        return (int(places[each]) for each in self._scan.circles.maybe_clear(*circles, barred))

    def apart(self, places: Ints) -> Ints:
        kept, covered = [], np.zeros(self.ids.size, bool)
        for place, cluster in self._clear(places, covered):
            kept.append(place)
            covered |= cluster.members
        return np.array(kept, np.int64)


def candidates_of(scan: Method, caps: Sequence[float] = ()) -> Callable[[Array], Candidates]:
    """From counts. Each centre's best within each of these numbers of people is among them too."""
    if isinstance(scan, StreamedScan):
        return partial(_Streamed, scan, np.array([*caps, np.inf]))
    return partial(_Listed, _Listing(scan))
