"""Bases for methods that have no list of zones: those that search, and global tests."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.contest import Best, none_yet
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import MethodKeys
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed

_COUNTS_AT_ONCE = 1 << 17  # so that the work on them stays in the processor's cache


class Unlisted(Method):
    Keys: ClassVar[type[MethodKeys]] = MethodKeys

    @classmethod
    def dimension_of(cls, name: str) -> str:
        return f"{name}_entry"

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        return {}

    def pieces(self, counts: Array) -> Iterator[Floats]:
        """Of whole blocks, but for the last."""
        rows = max(_COUNTS_AT_ONCE // counts.shape[1] // self.block, 1) * self.block
        return (counts[at : at + rows].astype(float) for at in range(0, len(counts), rows))


class Searcher(Unlisted):
    """Finds each data set's best zone anew."""

    no_cluster = 0.0

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "members")

    @abstractmethod
    def search(self, counts: Floats, barred: Bools, best: Best) -> None:
        """Leave in `best` each data set's best zone among those that hold no barred region."""

    def _best(self, counts: Floats, barred: Bools) -> Best:
        self.search(counts, barred, best := none_yet(*counts.shape))
        best.score[best.size == 0] = self.no_cluster
        return best

    def most_likely(self, sample: Sample) -> Outcomes:
        nothing = np.zeros(sample.counts.shape[1], bool)
        found = [self._best(piece, nothing) for piece in self.pieces(sample.counts)]
        return {
            "statistic": np.concatenate([best.score for best in found])[:, None],
            "members": np.concatenate([packed(best.members) for best in found])[:, None],
        }

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        while (best := self._best(counts[None].astype(float), barred)).size[0]:
            members, centre = best.members[0], int(best.centre[0])
            if centre < 0:
                centre = self._most_departing(counts, members)
            yield Cluster(float(best.score[0]), members, centre)

    def _most_departing(self, counts: Array, members: Bools) -> int:
        by_id = id_order(self.setting.map)
        excess = np.abs(counts - counts.sum() * self.setting.shares)
        return int(by_id[np.argmax(np.where(members, excess, -1)[by_id])])


class GlobalTest(Unlisted):
    """Tests for clustering anywhere, and locates nothing."""

    locates = False

    @classmethod
    def check(cls, options: Any) -> None:
        if (options.max_clusters or 1) > 1:
            raise ValueError("max_clusters does not apply to a global test, which locates nothing.")
        if options.p_value == "gumbel":
            raise ValueError("p_value = 'gumbel' suits a maximum over zones, not a global test.")

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic",)

    @abstractmethod
    def statistics(self, counts: Floats) -> Floats:
        """[data set] from [data set, region]"""

    def most_likely(self, sample: Sample) -> Outcomes:
        statistics = [self.statistics(piece) for piece in self.pieces(sample.counts)]
        return {"statistic": np.concatenate(statistics)[:, None]}

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        statistic = float(self.statistics(counts[None].astype(float))[0])
        yield Cluster(statistic, np.zeros(counts.size, bool), None)


@lru_cache(maxsize=2)
def id_keys(map: Map) -> Ints:
    """[region] what lots are cast with. They follow the ids, so the order of rows decides none."""
    digests = (hashlib.blake2b(id.encode(), digest_size=8).digest() for id in map.ids)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


@lru_cache(maxsize=2)
def id_order(map: Map) -> Ints:
    return np.argsort(np.array(map.ids))
