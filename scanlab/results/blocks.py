"""`Block`: some scenarios under one method, whose trials are read and reduced together."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.errors import InputError
from scanlab.measures.critical_values import without_null
from scanlab.measures.decisions import Nulls, Trials
from scanlab.measures.tally import Classifier, Tally, tally
from scanlab.methods.options import method_class
from scanlab.results.evidence import Evidence
from scanlab.results.whereabouts import StoredWhereabouts

_TRIALS_AT_ONCE = 1 << 18
_BYTES_AT_ONCE = 1 << 24
_MOST_SCENARIOS = 1024


def trials_at_once(evidence: Evidence, entries: Ints) -> int:
    series = (
        evidence.ledger.series[n] for n in np.unique(evidence.ledger.entries["series"][entries])
    )
    return max(
        min(_TRIALS_AT_ONCE, _BYTES_AT_ONCE // max(s.bytes_per_replicate for s in series)), 1
    )


def in_bands(evidence: Evidence, entries: Ints, most: int = _MOST_SCENARIOS) -> list[Ints]:
    """Places among the entries, which are in order, cut into runs of whole scenarios."""
    if not entries.size:
        return []
    rows = evidence.ledger.entries[entries]
    fitting = trials_at_once(evidence, entries) // int(rows["replicates"].max())
    scenarios = max(min(fitting, most, _BYTES_AT_ONCE // len(evidence.map)), 1)
    starts = np.flatnonzero(np.diff(rows["scenario"], prepend=-1))
    return np.split(np.arange(entries.size), starts[scenarios::scenarios])


def by_method(evidence: Evidence, entries: Ints) -> Iterator[tuple[Ints, "Block"]]:
    """Each block with its places among the entries."""
    methods = evidence.ledger.method_of[entries]
    for method in np.unique(methods):
        own = np.flatnonzero(methods == method)
        yield own, Block(evidence, entries[own])


def blocks_of(evidence: Evidence, entries: Ints) -> Iterator[tuple[Ints, "Block"]]:
    """The same for any number of entries, which are in order."""
    for band in in_bands(evidence, entries):
        for own, block in by_method(evidence, entries[band]):
            yield band[own], block


class Block:
    def __init__(self, evidence: Evidence, entries: Ints) -> None:
        self._evidence, self.entries = evidence, entries
        self._rows, self.first = evidence.ledger.entries[entries], evidence.ledger.entry(entries[0])
        self._scenarios = [evidence.ledger.scenarios[n] for n in self._rows["scenario"]]
        options = self.first.method.options
        if options.is_nested and max(evidence.alphas) > (options.nested_alpha or 1):
            raise InputError(
                f"method {self.first.method.label} stopped its nested nulls once alpha = "
                f"{options.nested_alpha:g} was decided, so it cannot decide a larger one."
            )

    @property
    def locates(self) -> bool:
        return self._evidence.locates(self.first.method.key)

    @cached_property
    def _true(self) -> Bools:
        """[scenario, region] where it does not vary."""
        return np.array([each.true_regions(self._evidence.map) for each in self._scenarios])

    @cached_property
    def _null_lists(self) -> tuple[list[list[int]], Ints]:
        kinds = self._rows["series"].astype(np.int64) << 32 | self._rows["nulls"]
        _, examples, list_of = np.unique(kinds, return_index=True, return_inverse=True)
        lists = (self._evidence.ledger.nulls_of(each) for each in self.entries[examples])
        return [each or [self._no_null] for each in lists], list_of

    @property
    def _no_null(self) -> int:
        """A name for it that is no null's."""
        return self.first.number

    @cached_property
    def null_entries(self) -> Ints:
        return np.unique(np.concatenate(self._null_lists[0]))

    @cached_property
    def nulls(self) -> Nulls:
        (lists, list_of), evidence = self._null_lists, self._evidence
        scenarios = evidence.ledger.entries["scenario"][self.null_entries]
        decides = self.first.method.options.null == "none"
        lacking = without_null(evidence.alphas, -np.inf if decides else np.nan)
        return Nulls(
            [
                lacking if n == self._no_null else evidence.critical(n)
                for n in self.null_entries.tolist()
            ],
            np.array([evidence.ledger.scenarios[each].cases for each in scenarios]),
            [np.searchsorted(self.null_entries, each) for each in lists],
            list_of,
            self._p_values,
        )

    def _p_values(self, statistics: Floats, below: int, above: int, way: Floats) -> Floats:
        low, high = self.null_entries[[below, above]].tolist()
        if low == self._no_null:
            return np.full(statistics.size, np.nan)
        return self._evidence.p_values(statistics, low, high, way)

    def tally(self, classify: Classifier, terms: int) -> Tally:
        """It is kept while there is room, since many measures weigh the same kinds of trial."""
        evidence, key = self._evidence, (self.entries.tobytes(), classify, terms)
        if key in evidence.tallies:
            return evidence.tallies[key]
        found = tally(self.all_trials(), self.nulls, classify, terms)
        size = sum(array.nbytes for array in (*found.counts, *found.shifts))
        if size <= evidence.room_for_tallies:
            evidence.tallies[key] = found
            evidence.room_for_tallies -= size
        return found

    def all_trials(self) -> Iterator[Trials]:
        length = max(trials_at_once(self._evidence, self.entries) // self.entries.size, 1)
        return (self.trials(span)[1] for span in self._evidence.reader.spans(self.entries, length))

    def trials(self, replicates: range) -> tuple[Bools, Trials]:
        """Which of these replicates are finished, by scenario; and those."""
        evidence, method = self._evidence, self.first.method
        series = (evidence.ledger.series[place] for place in np.unique(self._rows["series"]))
        names = {name for each in series for name in each.findings}
        finished, by_scenario = evidence.reader.window(self.entries, replicates, list(names))

        def end_to_end(values: Array) -> Array:
            return values.reshape(-1, *values.shape[2:]) if finished.all() else values[finished]

        outcomes = {name: end_to_end(values) for name, values in by_scenario.items()}
        scenario = np.repeat(np.arange(self.entries.size), finished.sum(axis=1))
        found = outcomes["statistic"] != method_class(method.options).no_cluster
        if method.options.null == "none" and self.locates:
            found &= outcomes["members"].any(axis=2)
        stratum, strata = self._strata(scenario, outcomes.get("truth"))
        return finished, Trials(
            scenario=scenario,
            statistic=outcomes["statistic"],
            found=found,
            total=outcomes.get("total"),
            p_value=outcomes.get("p_value"),
            nested_null=outcomes.get("nested_null"),
            where=StoredWhereabouts(
                evidence, self.entries, replicates, finished, outcomes, lambda: self._true
            ),
            stratum=stratum,
            strata=strata,
        )

    def _strata(self, scenario: Ints, truth: Array | None) -> tuple[Ints, Ints]:
        sizes = np.array([each.true_size for each in self._scenarios])
        if truth is None:
            return scenario, np.stack([np.arange(sizes.size), sizes])
        own, base = (
            sizes[scenario] + np.bitwise_count(truth).sum(1, int),
            len(self._evidence.map) + 1,
        )
        codes, stratum = np.unique(scenario * base + own, return_inverse=True)
        return stratum, np.stack(np.divmod(codes, base))
