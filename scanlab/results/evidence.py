"""`Evidence`: a store's verified outcomes, and the nulls' critical values."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats, Ints
from scanlab.errors import InputError, UnfinishedError
from scanlab.generators.generator import Generator
from scanlab.kernels.likelihood import TIE
from scanlab.maps.map import Map
from scanlab.measures import critical_values, gumbel_values, p_values
from scanlab.measures.comparison import exceedance_correlation
from scanlab.measures.critical_values import Critical
from scanlab.measures.tally import Tally
from scanlab.methods.options import method_class
from scanlab.methods.protocol.detected import Detected, DetectedSets, DetectedZones
from scanlab.methods.protocol.method import Method
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.protocol.setting import STREAMED
from scanlab.store import fixed
from scanlab.store import manifest as manifests
from scanlab.store.ledger import Entry, Ledger
from scanlab.store.loading import Recipe, load_methods
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.reading import Reader
from scanlab.store.survey import take_stock
from scanlab.study.scenario import Scenario
from scanlab.windows.zones import Zones

_COUNTS_AT_ONCE = 1 << 21
_NULLS_KEPT = 256
_BYTES_OF_TALLIES = 100_000_000


class Evidence:
    def __init__(
        self, nodes: Nodes, alphas: Sequence[float] | None = None, like: "Evidence | None" = None
    ) -> None:
        """It shares with `like` all that does not depend on the outcomes."""
        self.nodes = nodes
        self.manifest: Manifest
        self.ledger: Ledger
        self.manifest, self.ledger = (
            (like.manifest, like.ledger) if like else manifests.require(nodes)
        )
        self.alphas = tuple(alphas or self.manifest.study["alpha"])
        if not all(0 < alpha < 1 for alpha in self.alphas):
            raise InputError(f"alpha should be between 0 and 1, not {list(self.alphas)}.")
        self.reader = Reader(nodes, self.ledger)
        self.tallies: dict[object, Tally] = {}
        self.room_for_tallies = _BYTES_OF_TALLIES
        self.kept: dict[type, Any] = {}  # what others have worked out from it
        self._multiplicities: dict[str, Floats | None] = {}
        self.zones = cache(self._read_zones)
        self._placing = cache(self._find_placing)
        self._input = lru_cache(1)(self._read_input)
        self._whole_null = lru_cache(_NULLS_KEPT)(self._read_null)
        self.critical = cache(self._find_critical)
        self._exceeding = cache(self._find_exceeding)
        self._correlation = cache(self._find_correlation)
        if like:
            self.map, self.zones, self._input = like.map, like.zones, like._input
            self._multiplicities, self._placing = like._multiplicities, like._placing

    @cached_property
    def map(self) -> Map:
        with self._whole():
            return fixed.read_map(self.nodes, self.manifest.map)

    @cached_property
    def progress(self) -> tuple[int, int]:
        """Replicates finished and wanted, by the completion records."""
        stocks = take_stock(self.nodes, self.ledger, verify=False)
        return sum(int(stock.done.sum()) for stock in stocks), int(
            self.ledger.entries["wanted"].sum()
        )

    def entries(self, numbers: Ints | Sequence[int]) -> list[Entry]:
        return [self.ledger.entry(number) for number in numbers]

    def trials_that(self, test: Callable[[Scenario], object]) -> Ints:
        """The entries of the trial scenarios that pass."""
        passing = [each.role == "trial" and bool(test(each)) for each in self.ledger.scenarios]
        return np.flatnonzero(np.array(passing, bool)[self.ledger.entries["scenario"]])

    def statistics(self, entry: Entry) -> Iterator[Floats]:
        parts = self.reader.outcomes(entry.number, ["statistic"])
        return (outcomes["statistic"][:, 0] for _, outcomes in parts)

    def has_zones(self, method: str) -> bool:
        """A plugin or the restricted scan has no list of them."""
        return "parent" in self.manifest.prepared[method] or self._is_streamed(method)

    def _is_streamed(self, method: str) -> bool:
        return STREAMED in self.manifest.prepared[method]

    def multiplicity(self, entry: Entry) -> Floats | None:
        """[region] how many of its method's zones hold the region, where they can be counted."""
        if (key := entry.method.key) not in self._multiplicities and self.has_zones(key):
            if entry.series.calibrated_at is None:
                self._multiplicities[key] = self.method(entry).multiplicity()
            else:  # the method cannot be made before its calibration is finished
                self._multiplicities[key] = self.zones(key).coverage(self.zones(key).is_zone)
        return self._multiplicities.get(key)

    def source(self, scenario: Scenario) -> Generator:
        """Only `counts` knows whether it may be asked to draw."""
        return scenario.generator_from(self.map, self._input)

    def counts(self, entries: Sequence[int], replicates: Ints) -> Ints:
        """[replicate, region] of these entries' one scenario. No user's code is run."""
        entry = self.ledger.entry(entries[0])
        counts = np.full((replicates.size, len(self.map)), -1, np.int32)
        source = None if entry.scenario.kind.is_users_code else self.source(entry.scenario)
        order, length = np.argsort(replicates), max(_COUNTS_AT_ONCE // len(self.map), 1)
        for own in np.split(order, np.flatnonzero(np.diff(replicates[order] // length)) + 1):
            span = range(replicates[own[0]], replicates[own[-1]] + 1)
            block = source.draw(span).counts if source else self._stored_counts(entries, span)
            counts[own] = block[replicates[own] - span.start]
        for missing in replicates[counts[:, 0] < 0]:
            raise UnfinishedError(
                f"{entry.scenario.label}: replicate {missing} is not in the store, and reading a "
                "store runs no generator."
            )
        return counts

    def _stored_counts(self, entries: Sequence[int], span: range) -> Ints:
        counts = np.full((len(span), len(self.map)), -1, np.int32)
        for entry in entries:
            if (lacking := counts[:, 0] < 0).any():
                finished, outcomes = self.reader.window(np.array([entry]), span, ["counts"])
                counts[lacking & finished[0]] = outcomes["counts"][0, lacking & finished[0]]
        return counts

    def p_values(self, statistics: Floats, below: int, above: int, way: Floats) -> Floats:
        """Of trials that lie this far from the total of one null to that of another."""
        is_fitted = self.ledger.entry(below).method.options.p_value == "gumbel"
        rule: Any = p_values.between_gumbels if is_fitted else p_values.between_nulls
        return np.asarray(rule(statistics, self._whole_null(below), self._whole_null(above), way))

    def method(self, entry: Entry) -> Method:
        with self._whole():
            return load_methods(self.nodes, [Recipe.of(entry.series, self.manifest, self.ledger)])[
                0
            ]

    def detected(self, method: str, outcomes: Outcomes) -> Detected:
        if "members" in outcomes:
            return DetectedSets(len(self.map), outcomes["members"])
        if "zone" in outcomes:
            return DetectedZones(self.zones(method), outcomes["zone"])
        nothing = np.zeros((*outcomes["statistic"].shape, -(-len(self.map) // 8)), np.uint8)
        return DetectedSets(len(self.map), nothing)

    def correlation(self, one: Ints, other: Ints, level: Ints) -> Floats:
        """Of the critical values of pairs of nulls; NaN unless they are of the same data sets."""
        scenario, found = self.ledger.entries["scenario"], np.full(one.size, np.nan)
        shared = scenario[one] == scenario[other]
        pairs, pair_of = np.unique(one[shared] * scenario.size + other[shared], return_inverse=True)
        by_pair = [self._correlation(*divmod(pair, scenario.size)) for pair in pairs.tolist()]
        found[shared] = np.reshape(by_pair, (-1, len(self.alphas)))[pair_of, level[shared]]
        return found

    def _read_input(self, key: str) -> Array:
        with self._whole():
            return fixed.read_input(self.nodes, key, self.manifest.datasets[key])

    def _read_null(self, number: int) -> Floats | gumbel_values.Moments:
        null = self.ledger.entry(number)
        if null.method.options.p_value == "gumbel":
            return gumbel_values.moments(self.statistics(null))
        return np.sort(np.concatenate([np.empty(0), *self.statistics(null)]))[::-1]

    def locates(self, method: str) -> bool:
        return self._placing(method)[0]

    def is_guessed(self, method: str) -> bool:
        """Whether a method's very decisions rest on a guess at that."""
        return self.ledger.methods[method].options.null == "none" and self._placing(method)[1]

    def _find_placing(self, method: str) -> tuple[bool, bool]:
        """A plugin is taken for a global test if it has given statistics, and never a region.

        One that decides for itself must also have returned None, or it may only mean "no cluster".
        """
        options = self.ledger.methods[method].options
        if (declared := method_class(options).locates_with(options)) is not None:
            return declared, False
        answered, declined = False, options.null != "none"
        for outcomes in self.reader.everything(method):
            if outcomes["members"].any():
                return True, False
            answered |= bool((outcomes["statistic"][..., 0] > -np.inf).any())
            declined |= bool((outcomes["statistic"][..., 0] == -np.inf).any())
        return not (answered and declined), answered

    def _read_zones(self, method: str) -> Zones:
        if self._is_streamed(method):
            return self.ledger.methods[method].options.list_zones(self.map)
        with self._whole():
            arrays = fixed.read_prepared(self.nodes, method, self.manifest.prepared[method])
        return Zones.from_arrays(len(self.map), arrays)

    def _find_critical(self, number: int) -> Critical:
        null = self.ledger.entry(number)
        if null.method.options.p_value == "gumbel":
            return gumbel_values.critical_values(self.statistics(null), self.alphas)
        if null.wanted and min(self.alphas) * (null.replicates + 1) < 1 - 1e-9:
            raise InputError(
                f"alpha {min(self.alphas):g} is below the smallest p-value that "
                f"{null.replicates:,} null replicates can give."
            )
        return critical_values.monte_carlo(self.statistics(null), self.alphas, null.replicates)

    def _find_exceeding(self, null: int) -> list[Array]:
        """For each α, the indices of the null replicates above the critical value."""
        limits = self.critical(null).estimate
        found: list[list[Array]] = [[np.empty(0, int)] for _ in limits]
        for replicates, outcomes in self.reader.outcomes(null, ["statistic"]):
            for indices, limit in zip(found, limits, strict=True):
                indices.append(replicates[outcomes["statistic"][:, 0] - TIE > limit])
        return [np.concatenate(indices) for indices in found]

    def _find_correlation(self, one: int, other: int) -> list[float]:
        count = max(self.critical(null).replicates for null in (one, other))
        levels = zip(self._exceeding(one), self._exceeding(other), strict=True)
        return [exceedance_correlation(a, b, count) for a, b in levels]

    @contextmanager
    def _whole(self) -> Iterator[None]:
        try:
            yield
        except Damaged as error:
            raise UnfinishedError(
                f"{self.nodes.location}: {error}. Run the study again to complete it."
            ) from None
