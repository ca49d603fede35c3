"""The regions and the counts of some trials, from what a store holds or can draw again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanlab.arrays import Array, Bools, Floats, Ints
from scanlab.maps.map import Map
from scanlab.methods.protocol.detected import Detected
from scanlab.methods.protocol.outcomes import Outcomes, unpacked
from scanlab.results.evidence import Evidence
from scanlab.store.ledger import Entry
from scanlab.study.scenario import GIVEN


@dataclass(frozen=True)
class StoredWhereabouts:
    """A `measures.decisions.Whereabouts`."""

    evidence: Evidence
    entries: Ints  # of one method
    replicates: range
    finished: Bools  # [entry, replicate] which of these are the trials
    outcomes: Outcomes  # by trial
    fixed_truth: Callable[[], Bools]  # [entry, region]

    @property
    def map(self) -> Map:
        return self.evidence.map

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """[trial] its entry's place, and its replicate."""
        entry, offset = np.nonzero(self.finished)
        return entry.copy(), self.replicates.start + offset

    @cached_property
    def _detected(self) -> Detected:
        return self.evidence.detected(self._entry(0).method.key, self.outcomes)

    def _entry(self, place: int) -> Entry:
        return self.evidence.ledger.entry(self.entries[place])

    def _sets(self, chosen: Ints) -> tuple[Bools, Ints]:
        """Some sets of regions, and which of them is each trial's truth."""
        if "truth" not in self.outcomes:
            return self.fixed_truth(), self._places[0][chosen]
        varying = unpacked(self.outcomes["truth"][chosen], len(self.map))
        return varying | self.fixed_truth()[self._places[0][chosen]], np.arange(chosen.size)

    def overlap(self, chosen: Ints, weights: Floats | None = None) -> tuple[Array, Array]:
        return self._detected.subset(chosen).overlap(*self._sets(chosen), weights)

    def true_weight(self, chosen: Ints, weights: Floats) -> Floats:
        sets, set_of = self._sets(chosen)
        found = np.einsum("ij,j->i", sets, weights)[set_of]
        return np.where(self._is_unstated[self._places[0][chosen]], np.nan, found)

    @cached_property
    def _is_unstated(self) -> Bools:
        """[entry] whether its data sets were supplied with no word of their truth."""
        ledger = self.evidence.ledger
        scenarios = (ledger.scenarios[n] for n in ledger.entries["scenario"][self.entries])
        return np.array([not (each.kind.is_drawn or each.clusters) for each in scenarios])

    def detected(self, chosen: Ints) -> Bools:
        return self._detected.subset(chosen).members()

    def true(self, chosen: Ints) -> Bools:
        sets, set_of = self._sets(chosen)
        return sets[set_of]

    def _by_entry(self, chosen: Ints) -> Iterator[tuple[Entry, Ints, Ints]]:
        """Each with its places among the chosen, and their replicates."""
        entry, replicate = (each[chosen] for each in self._places)
        for place in np.unique(entry):
            own = np.flatnonzero(entry == place)
            yield self._entry(place), own, replicate[own]

    def counts(self, chosen: Ints) -> Ints:
        counts = np.empty((chosen.size, len(self.map)), np.int64)
        for entry, own, replicates in self._by_entry(chosen):
            counts[own] = self.evidence.counts([entry.number], replicates)
        return counts

    def risks(self, chosen: Ints) -> Floats:
        risks = np.empty((chosen.size, len(self.map)))
        for entry, own, replicates in self._by_entry(chosen):
            scenario, first = entry.scenario, int(replicates[0])
            known = self.evidence.source(scenario).risks(range(first, replicates[-1] + 1))
            if known is not None:
                risks[own] = known if len(known) == 1 else known[replicates - first]
                continue
            # Otherwise there is only the user's word for them.
            label = np.nan if scenario.risk_words == GIVEN else scenario.relative_risk
            stated = scenario.risks(self.map) if len(scenario.clusters) > 1 else label
            risks[own] = np.where(self.true(chosen[own]), stated, 1)
        return risks

    def label(self, trial: int) -> str:
        entry, replicate = self._places
        return f"{self._entry(entry[trial]).label}, replicate {replicate[trial]}"
