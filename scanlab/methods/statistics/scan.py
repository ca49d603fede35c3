"""The spatial scan statistic: the largest log likelihood ratio of any zone.

Kulldorff (1997), Communications in Statistics: Theory and Methods 26:1481–1496.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.kernels.likelihood import TIE, Adjustment
from scanlab.kernels.statistics.single import best_zone, fill_scores
from scanlab.kernels.walk.walk import data_sets
from scanlab.methods.protocol.keys import WindowKeys
from scanlab.methods.protocol.method import GINI_NEEDS, Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.search.adjustments import UNADJUSTED, llr_needed
from scanlab.methods.search.search import Search
from scanlab.methods.search.ties import ranked
from scanlab.schema import Number, OneValue, Several, given_keys

_Share = Annotated[Number, Field(gt=0, le=1)]
GINI_SHARES = tuple(each / 100 for each in (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50))


class ScanKeys(WindowKeys):
    eccentricity_penalty: Annotated[Number, Field(ge=0, le=100)] = 0.5
    """The exponent of the penalty on long ellipses; 0 for none."""
    conventions: Literal["scanlab", "satscan"] = "scanlab"
    """With satscan, circles and ellipses follow SaTScan's rules for bounds and ties."""
    gini_shares: Annotated[Several[_Share], OneValue] = GINI_SHARES
    """The bounds, as shares, among which secondary = gini chooses."""
    hierarchical: bool = False
    """Whether the standard secondary clusters are listed beside the Gini ones."""

    @property
    def as_satscan(self) -> bool:
        return self.conventions == "satscan"


class Scoring(NamedTuple):
    """A zone in one data set."""

    score: float
    members: Bools
    llr_needed: float  # for it to have some other score


class Scan(Method):
    """Also the base of the statistics that maximise an increasing function of a zone's LLR."""

    Keys: ClassVar[type[WindowKeys]] = ScanKeys
    no_cluster = 0.0
    pools_scenarios = True

    @classmethod
    def check(cls, options: WindowKeys) -> None:
        super().check(options)
        if "eccentricity_penalty" in given_keys(options) and options.window != "elliptic":
            raise ValueError("eccentricity_penalty applies only to window = 'elliptic'.")
        is_round = options.has_circles or options.window == "elliptic"
        if options.as_satscan and not is_round:
            raise ValueError("conventions = 'satscan' applies only to circles and ellipses.")
        if options.secondary != "gini":
            for key in sorted({"gini_shares", "hierarchical"} & {*given_keys(options)}):
                raise ValueError(f"{key} applies only to secondary = 'gini'.")
        elif not is_round:
            raise ValueError(GINI_NEEDS)
        elif options.max_clusters == 1:
            raise ValueError("secondary = 'gini' needs a max_clusters above 1.")

    @cached_property
    def adjustment(self) -> Adjustment:
        zones = self.setting.zones
        if zones.shape is None:
            return UNADJUSTED
        # Kulldorff, Huang, Pickle & Duczmal (2006), Statistics in Medicine 25:3929–3943.
        scale = ((zones.shape + 1) ** 2 / (4 * zones.shape)) ** self.options.eccentricity_penalty
        return Adjustment(np.zeros_like(scale), scale, chi_square=False)

    def llr_needed(self, score: float) -> Floats:
        """[step] the LLR at which a zone has this score."""
        return llr_needed(self.adjustment, self.setting.zones.region.size, score)

    @property
    def origin(self) -> float:
        """A score some five below the usual maximum under the null. Only speed depends on it."""
        return 0.0

    @property
    def variables(self) -> tuple[str, ...]:
        return ("statistic", "zone")

    @property
    def seconds(self) -> float:
        return 1e-10 * self.setting.steps

    @property
    def bytes_a_zone(self) -> int:
        is_adjusted = type(self) is not Scan or self.options.window == "elliptic"
        return 100 if is_adjusted else 70

    @cached_property
    def search(self) -> Search:
        return Search(self.setting, self.adjustment, self.origin)

    def most_likely(self, sample: Sample) -> Outcomes:
        scores, steps = self.search.maxima(sample.counts)
        statistic = np.where(steps < 0, self.no_cluster, scores)
        return {"statistic": statistic[:, None], "zone": steps[:, None]}

    def statistics_above(self, sample: Sample, level: float) -> Floats:
        if level <= self.no_cluster:
            return super().statistics_above(sample, level)
        return self.search.maxima_above(sample.counts, level)

    @property
    def _score(self) -> tuple[object, ...] | None:
        """What fixes a zone's score, where that does not depend on the other zones."""
        options = self.setting.options
        plain = type(self) is Scan and self.setting.zones.shape is None
        return (options.direction, options.min_cases) if plain else None

    def steps_of(self, wider: Method) -> Ints | None:
        if not (isinstance(wider, Scan) and self._score and self._score == wider._score):
            return None
        ours, theirs = self.setting.zones, wider.setting.zones
        found = theirs.find(ours.key[ours.is_zone])
        if (found < 0).any():
            return None
        steps = np.full(theirs.region.size + 1, -1, np.int32)
        steps[found] = np.flatnonzero(ours.is_zone)
        return steps

    def scores(self, counts: Array) -> Floats:
        """[step] every zone's score in one data set; -inf if it is no candidate."""
        llrs = self.setting.llrs(counts)
        scores = np.empty_like(llrs)
        fill_scores(self.adjustment, llrs, scores)
        return scores

    def best_through(self, counts: Array) -> Floats:
        """[region] the score of the best zone that holds it."""
        return self.setting.zones.largest_through(self.scores(counts))

    def best_zones(self, counts: Array, most: int, level: float) -> Iterator[Scoring]:
        """Best first, overlapping or not, each with the LLR at which it would score `level`."""
        scores, needed, zones = self.scores(counts), self.llr_needed(level), self.setting.zones
        best = np.lexsort((zones.size, -scores))[:most]
        best = best[scores[best] > -np.inf]
        return map(Scoring, scores[best], zones.members(best), needed[best])

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        zones, model = self.setting.zones, self.setting.likelihood
        data = zones.sums(counts.astype(float)), math.fsum(counts), data_sets(counts[None]).salt[0]
        while True:
            allowed = zones.is_zone & (zones.sums(barred) == 0) if barred.any() else zones.is_zone
            step, score = best_zone(zones.tree, model, self.adjustment, allowed, *data)
            if step < 0:
                return
            if self.options.as_satscan:
                step = self._first_of_equals(
                    np.flatnonzero(allowed & (self.scores(counts) >= score - TIE))
                )
            yield Cluster(score, zones.members(np.array([step]))[0], zones.centre(step))

    def _first_of_equals(self, steps: Ints) -> int:
        zones, ids = self.setting.zones, self.setting.map.ids
        centres = np.array([ids[zones.centre(step)] for step in steps.tolist()])
        return int(steps[ranked(np.zeros(steps.size), zones.size[steps], centres)[0]])
