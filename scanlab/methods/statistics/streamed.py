"""The plain scan over circles that are too many to list. It finds just what `Scan` would."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Array, Bools, Floats
from scanlab.errors import InputError
from scanlab.kernels.likelihood import Adjustment, Likelihood
from scanlab.kernels.walk.walk import data_sets
from scanlab.maps.map import Map
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.protocol.setting import STREAMED
from scanlab.methods.search.adjustments import UNADJUSTED
from scanlab.methods.search.circles import best_circles
from scanlab.methods.search.survey import Found, Survey
from scanlab.methods.search.ties import by_lot, ranked
from scanlab.methods.statistics.scan import Scan, Scoring
from scanlab.windows.bounds import Reach
from scanlab.windows.circular import estimated_circles
from scanlab.windows.registry import check_room
from scanlab.windows.streamed import MOST_REGIONS, Circles
from scanlab.windows.zones import MOST_STEPS

MOST_LISTED = 5_000_000  # circles; more are made as they are needed
_PAIRS_A_CIRCLE = 20  # beyond this, measuring all distances again costs more than a list does


class StreamedScan(Scan):
    fewest_at_once = 512  # over which the making of the circles is spread

    @classmethod
    def prepare(cls, map: Map, options: Any) -> dict[str, Array]:
        """Only the rough number of circles; or nothing, if they had better be listed."""
        if not options.has_circles or options.bounds.exact or 2 * len(map) ** 2 <= MOST_LISTED:
            return {}
        circles = listed = estimated_circles(map, Reach(map, options.bounds))
        if options.secondary == "remove" and options.bounds.max_share is not None:
            # Those beyond the share's bound would be listed too.
            listed += estimated_circles(map, Reach(map, replace(options.bounds, max_share=1.0)))
        is_sparse = len(map) ** 2 > _PAIRS_A_CIRCLE * listed or len(map) > MOST_REGIONS
        if not circles or listed <= (MOST_STEPS if is_sparse else MOST_LISTED):
            return {}
        if len(map) > MOST_REGIONS:
            raise InputError(
                f"the window has about {listed:,.0f} circles. A map of over {MOST_REGIONS:,} "
                f"regions may have {MOST_STEPS:,}, and this has {len(map):,} regions. Lower "
                f"{options.bounds.names()}, or merge places that are near one another."
            )
        check_room(map, options.bounds)
        return {STREAMED: np.array([round(circles)], np.int64)}

    @property
    def adjustment(self) -> Adjustment:
        return UNADJUSTED

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "members")

    @cached_property
    def circles(self) -> Circles:
        setting, bounds = self.setting, self.options.bounds
        people = bounds.people(setting.map)
        if self.options.secondary == "remove" and setting.removed.any():
            people = np.where(setting.baseline > 0, people, 0.0)  # the bound is on what remains
        return Circles(setting.map, bounds, people, setting.units)

    @property
    def _model(self) -> tuple[Likelihood, int]:
        """Made anew, since kernels write to it."""
        return self.setting.likelihood_of_one(), int(self.setting.units.sum())

    def survey(self, counts: Array) -> Survey:
        return Survey(self.circles, *self._model, counts)

    def most_likely(self, sample: Sample) -> Outcomes:
        best = best_circles(self.circles, *self._model, sample.counts)
        members = [
            packed(self.circles.members(centre, size))
            for centre, size in zip(best.centre.tolist(), best.size.tolist(), strict=True)
        ]
        statistic = np.where(best.size == 0, self.no_cluster, best.score)
        return {"statistic": statistic[:, None], "members": np.array(members)[:, None]}

    statistics_above = Method.statistics_above

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        salt = data_sets(counts[None]).salt[0]
        for tied in self.survey(counts).leaders(barred):
            tied = tied.only(np.sort(np.unique(tied.key, return_index=True)[1]))
            if self.options.as_satscan:
                centres = np.array(self.setting.map.ids_at(tied.centre))
                place = ranked(np.zeros(centres.size), tied.size, centres)[0]
            else:
                place = by_lot(tied.size, tied.key, salt)
            yield self.cluster(tied, int(place))

    def cluster(self, found: Found, place: int) -> Cluster:
        centre = int(found.centre[place])
        members = self.circles.members(centre, int(found.size[place]))
        return Cluster(float(found.score[place]), members, centre)

    def multiplicity(self) -> Floats | None:
        return self.circles.multiplicity() if self.setting.steps <= MOST_STEPS else None

    def best_through(self, counts: Array) -> Floats:
        return self.survey(counts).best_through()

    def best_zones(self, counts: Array, most: int, level: float) -> Iterator[Scoring]:
        found = self.survey(counts).best_distinct(most)
        for place in range(found.size.size):
            score, members, *_ = self.cluster(found, place)
            yield Scoring(score, members, level)
