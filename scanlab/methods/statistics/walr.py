"""WALR and WALRS: likelihood ratios averaged over zones, on the log scale.

WALR is Σ w LR over all zones. WALRS is the largest, over regions, of the same average over
the zones that hold the region. With the weights as a prior, w LR is a posterior over zones:
the full one, or restricted to the zones that hold the region where WALRS peaks. The cluster
is the regions whose probability of belonging is at least a half.
Gangnon & Clayton (2004), Environmetrics 15:797–810, sections 2.2 and 2.4.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import ClassVar, Literal

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints, Variable
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.random.philox import region_keys
from scanlab.kernels.statistics import averages
from scanlab.kernels.walk.walk import data_sets
from scanlab.maps.map import Map
from scanlab.methods.protocol.method import Cluster, Method, Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.statistics.weights import WeightedKeys, log_weights, prepare_weighted

_MIXER = 0x9E3779B97F4A7C15
_LARGEST_SUM = 1e250  # beyond this, a term may have been clipped


class WalrKeys(WeightedKeys):
    posterior: Literal["restricted", "full"] = "restricted"
    """Whether the posterior of walr and walrs is over all zones, or those that hold the peak
    region."""
    keep_posterior: bool = False
    """Whether to store each replicate's probabilities of membership."""


class Walr(Method):
    Keys = WalrKeys
    own_variables: ClassVar = {
        "membership": Variable(("region",), "float32", np.nan, "posterior probability of belonging")
    }
    no_cluster = 0.0
    relative_memory = 10
    pools_scenarios = True

    @classmethod
    def check(cls, options: WalrKeys) -> None:
        super().check(options)
        if options.keep_posterior and (options.max_clusters or 1) > 1:
            raise ValueError("keep_posterior applies only where max_clusters is 1.")

    @classmethod
    def prepare(cls, map: Map, options: WalrKeys) -> dict[str, Array]:
        return prepare_weighted(map, options)

    def statistic(self, log_average: Floats, log_peak_average: Floats) -> Floats:
        return log_average

    @property
    def variables(self) -> tuple[str, ...]:
        kept = ("membership",) if self.options.keep_posterior else ()
        return ("statistic", "members", *kept)

    @property
    def seconds(self) -> float:
        return (3e-8 if self.setting.bernoulli else 2e-9) * self.setting.zones.region.size

    @cached_property
    def _log_weights(self) -> Floats:
        return log_weights(self.setting)

    @cached_property
    def _prior_membership(self) -> Floats:
        """[region] infinite, so that the region cannot be the peak, where it is really 0."""
        prior = self.setting.zones.coverage(self.setting.prepared["weight"])
        return np.where(prior > 0, prior, np.inf)

    @cached_property
    def _table(self) -> Callable[[int | None], averages.Terms]:
        """By total."""
        return lru_cache(1)(partial(averages.tabulate, self.setting.likelihood, self._log_weights))

    @cached_property
    def _place(self) -> Ints:
        """[region] its place in an order that keeps neighbours together."""
        from scipy.spatial import KDTree

        points = np.column_stack([self.setting.map.x, self.setting.map.y])
        return np.argsort(KDTree(points, leafsize=2).indices)

    def _roots_through(self, regions: Ints | None) -> Ints:
        """The roots that have zones with any of these regions."""
        zones = self.setting.zones
        if regions is None:
            return np.arange(zones.tree.roots.size - 1)
        held = np.bincount(regions, minlength=zones.regions).astype(bool)[zones.region]
        return np.flatnonzero(np.logical_or.reduceat(held, zones.tree.roots[:-1].astype(int)))

    def _peaks(self, by_region: Floats, counts: Array) -> tuple[Ints, Floats]:
        """Each data set's region of greatest average, and that average. Ties go by lot."""
        average = by_region / self._prior_membership
        greatest = average.max(axis=1)
        lots = (region_keys(counts.shape[1]) ^ data_sets(counts).salt[:, None] << 32) * np.uint64(
            _MIXER
        )
        tied = average >= greatest[:, None] * (1 - TIE)
        return np.argmax(tied * (lots | 1), axis=1), greatest

    def clusters(self, counts: Array, barred: Bools) -> Iterator[Cluster]:
        zones, llrs = self.setting.zones, self.setting.llrs(counts)
        while True:
            exponents = np.where(zones.sums(barred) > 0, -np.inf, llrs + self._log_weights)
            if not llrs[exponents > -np.inf].any():
                return
            shift = exponents.max()
            terms = np.exp(exponents - shift)
            (peak,), greatest = self._peaks(zones.coverage(terms)[None], counts[None])
            statistic = shift + self.statistic(np.log([terms.sum()]), np.log(greatest))[0]
            if self.options.posterior == "restricted":
                terms *= zones.sums(np.arange(zones.regions) == peak)
            posterior = terms / terms.sum()
            membership = zones.coverage(posterior)
            risk = self._risk(counts, posterior, llrs > 0)
            yield Cluster(float(statistic), _likely(membership), int(peak), membership, risk)

    def _risk(self, counts: Array, posterior: Floats, departs: Bools) -> Floats:
        """[region] the posterior mean of the rate, relative to the whole map's."""
        zones, share = self.setting.zones, self.setting.likelihood.share
        part = zones.sums(counts / counts.sum())
        inside = np.divide(part, share, out=np.ones_like(share), where=departs)
        outside = np.divide(1 - part, 1 - share, out=np.ones_like(share), where=departs)
        risk = (posterior * outside).sum() + zones.coverage(posterior * (inside - outside))
        return np.asarray(np.maximum(risk, 0))

    def most_likely(self, sample: Sample) -> Outcomes:
        counts = sample.counts
        statistic, membership = np.zeros(len(counts)), np.zeros(counts.shape)
        tabulated = counts.sum(axis=1) < self.setting.likelihood.x_log_x.size
        fast = np.flatnonzero(tabulated & (not self.setting.bernoulli))
        slow = np.ones(len(counts), bool)
        if fast.size:
            statistic[fast], membership[fast], slow[fast] = self._in_lanes(counts[fast])
        for row in np.flatnonzero(slow):
            found = next(self.clusters(counts[row], np.zeros(counts.shape[1], bool)), None)
            statistic[row], membership[row] = (
                (found.statistic, found.membership) if found else (0, 0)
            )
        return {
            "statistic": statistic[:, None],
            "members": packed(_likely(membership)[:, None]),
            "membership": membership,
        }

    def _in_lanes(self, counts: Ints) -> tuple[Floats, Floats, Bools]:
        """Statistics, memberships, and which data sets are too extreme or too flat for these."""
        whole, by_region = self._sums(counts)
        unsure = ~((whole > 1 + TIE) & (whole < _LARGEST_SUM))
        whole[unsure], by_region[unsure] = 1.0, 1.0
        peaks, greatest = self._peaks(by_region, counts)
        statistic = self.statistic(np.log(whole), np.log(greatest))
        if self.options.posterior == "restricted":
            # A batch whose peaks lie close together can pass over all the zones elsewhere.
            order = np.argsort(self._place[peaks])
            whole[order], by_region[order] = self._sums(counts[order], peaks[order])
        return statistic, by_region / np.where(unsure, np.inf, whole)[:, None], unsure

    def _sums(self, counts: Ints, through: Ints | None = None) -> tuple[Floats, Floats]:
        """Σ w LR over all zones, and [data set, region] over the zones that hold the region."""
        zones, model = self.setting.zones, self.setting.likelihood
        totals = counts.sum(axis=1)
        shared = len(counts) > averages.BATCH and np.ptp(totals) == 0
        table = self._table(int(totals[0]) if shared else None)
        whole, by_region = np.empty(len(counts)), np.empty(counts.shape)
        for first in range(0, len(counts), averages.BATCH):
            rows = slice(first, first + averages.BATCH)
            held = None if through is None else through[rows]
            data = averages.batch(counts[rows], int(zones.size.max()), held)
            roots = self._roots_through(held)
            averages.sum_terms(zones.tree, roots, model, self._log_weights, table, data)
            filled = whole[rows].size
            whole[rows], by_region[rows] = data.subtrees[0, :filled], data.by_region.T[:filled]
        return whole, by_region


class Walrs(Walr):
    def statistic(self, log_average: Floats, log_peak_average: Floats) -> Floats:
        return log_peak_average


def _likely(membership: Floats) -> Bools:
    """The regions at least as likely as not to belong or, if there are none, the likeliest."""
    enough = np.minimum(membership.max(axis=-1, keepdims=True), 0.5) - TIE
    return np.asarray((membership >= enough) & (membership > 0))
