"""The flexible scan with a restricted likelihood ratio.

A zone counts only if each of its regions is elevated in its own right: its mid-p value is
below `region_alpha`. Tango (2008), Japanese Journal of Biometrics 29:75–95.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import MethodError
from scanlab.kernels.lists import end_to_end, lists_in
from scanlab.kernels.statistics import restricted
from scanlab.kernels.walk.walk import data_sets
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import Cluster, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.protocol.setting import Setting
from scanlab.methods.protocol.unlisted import Unlisted
from scanlab.schema import Number
from scanlab.windows.flexible import neighbour_sets, neighbourhoods
from scanlab.windows.zones import MOST_STEPS, too_many


class RestrictedKeys(WindowKeys):
    region_alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.2
    """The level at which a region must be raised by itself to join a zone of the restricted
    scan."""


class Restricted(Unlisted):
    Keys = RestrictedKeys
    no_cluster = 0.0

    @classmethod
    def check(cls, options: RestrictedKeys) -> None:
        super().check(options)
        if (options.window, options.direction) != ("flexible", "high"):
            raise ValueError("statistic 'restricted' needs window = 'flexible' and high rates.")

    @classmethod
    def prepare(cls, map: Map, options: RestrictedKeys) -> dict[str, Array]:
        nearby, entries = [], 0
        for regions in neighbourhoods(map, options.bounds):
            nearby.append(regions)
            if (entries := entries + regions.size) > MOST_STEPS:
                raise too_many(f"over {entries:,}", options.bounds.names())
        adjoining = [np.array(sorted(others), int) for others in neighbour_sets(map)]
        return end_to_end("nearby", nearby) | end_to_end("adjoining", adjoining)

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "members")

    @property
    def seconds(self) -> float:
        return 1e-8 * self.setting.prepared["nearby"].size

    @cached_property
    def _geography(self) -> restricted.Geography:
        setting = self.setting
        nearby, adjoining = (lists_in(setting.prepared, name) for name in ("nearby", "adjoining"))
        most_people = setting.options.bounds.most_people(setting.people)
        return restricted.Geography(nearby, adjoining, setting.units, setting.people, most_people)

    def _scan(self, counts: Array, allowed: Bools) -> tuple[Floats, Ints, Bools]:
        rows, regions = counts.shape
        totals, level = counts.sum(axis=1).tolist(), self.options.region_alpha
        elevated = [_least_elevated(self.setting, level, total) for total in totals]
        found = np.empty(rows), np.empty(rows, np.int64), np.zeros(counts.shape, bool)
        restricted.scan_data_sets(
            self._geography,
            self.setting.likelihood_of_one(),
            counts.astype(float),
            (counts >= np.array(elevated)) & allowed,
            data_sets(counts).salt,
            restricted.workspace(regions),
            found,
        )
        if (found[1] == restricted.TOO_MANY).any():
            raise MethodError(
                f"a data set has over {restricted.MOST_SETS:,} zones of elevated regions around "
                "one centre. Lower region_alpha or max_regions."
            )
        return found

    def most_likely(self, sample: Sample) -> Outcomes:
        statistic, _, members = self._scan(sample.counts, np.ones(sample.counts.shape[1], bool))
        return {"statistic": statistic[:, None], "members": packed(members[:, None])}

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        while True:
            (statistic,), (centre,), (members,) = self._scan(counts[None], ~barred)
            if centre < 0:
                return
            yield Cluster(float(statistic), members, int(centre))


@lru_cache(maxsize=256)
def _least_elevated(setting: Setting, level: float, total: float) -> Ints:
    """[region] the least count whose mid-p value is below the level, by bisection."""
    from scipy import special

    rate = total / setting.baseline.sum()

    def at_least(count: Ints) -> Floats:
        if setting.bernoulli:
            people = setting.baseline.astype(np.int64)
            return np.asarray(special.bdtrc(np.minimum(count - 1, people), people, rate))
        return np.asarray(special.gammainc(count, rate * setting.baseline))

    # A region with no case is never elevated.
    below, reached = (
        np.zeros(setting.baseline.size, np.int64),
        np.full(setting.baseline.size, int(total) + 1),
    )
    while (reached - below > 1).any():
        middle = (below + reached + 1) // 2
        enough = (at_least(middle) + at_least(middle + 1)) / 2 < level
        below, reached = (
            np.where(enough | (middle == reached), below, middle),
            np.where(enough, middle, reached),
        )
    return reached
