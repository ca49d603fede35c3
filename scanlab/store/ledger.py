"""`Ledger`: which method was asked of which scenario, and where its outcomes are."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools, Ints
from scanlab.store.series import Series
from scanlab.study.method_record import MethodRecord
from scanlab.study.plan import NullKey
from scanlab.study.scenario import Scenario

ENTRY = np.dtype(
    [
        ("scenario", "i4"),
        ("series", "i4"),
        ("row", "i4"),  # the scenario's, in the series
        ("replicates", "i8"),  # the most that any run has asked for
        ("wanted", "i8"),  # what the latest run asked for; 0 if its study lacks this entry
        ("nulls", "i4"),  # of a trial: which of the ledger's `null_totals` it is tested at
        ("provisional", "?"),  # whether more totals may have to be added to those
    ]
)


class Entry(NamedTuple):
    """One method on one scenario."""

    number: int
    scenario: Scenario
    method: MethodRecord
    series: Series
    row: int
    replicates: int
    wanted: int

    @property
    def label(self) -> str:
        return f"{self.scenario.label}, method {self.method.label}"


@dataclass(frozen=True, eq=False)
class Ledger:
    """Everything is in the order of the study that was run last, and then of earlier ones."""

    methods: dict[str, MethodRecord] = field(default_factory=dict)  # by key
    series: list[Series] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    entries: Array = field(default_factory=lambda: np.empty(0, ENTRY))  # by scenario, then method
    null_totals: list[tuple[float, ...]] = field(default_factory=list)

    def entry(self, number: int) -> Entry:
        scenario, place, row, replicates, wanted, *_ = self.entries[number].tolist()
        series = self.series[place]
        method = self.methods[series.method]
        return Entry(int(number), self.scenarios[scenario], method, series, row, replicates, wanted)

    @cached_property
    def method_of(self) -> Ints:
        """[entry] its method's place among the `methods`."""
        place = {key: number for number, key in enumerate(self.methods)}
        return np.array([place[each.method] for each in self.series], int).take(
            self.entries["series"]
        )

    @cached_property
    def by_series(self) -> list[Ints]:
        """The numbers of each one's entries."""
        order = np.argsort(self.entries["series"], kind="stable")
        ends = np.searchsorted(self.entries["series"][order], np.arange(len(self.series)), "right")
        return list(np.split(order, ends)[:-1])

    @cached_property
    def names(self) -> set[str]:
        """The full names of its methods and alternatives."""
        return {each.full_name for each in self.records}

    @property
    def records(self) -> list[MethodRecord | Scenario]:
        return [*self.methods.values(), *self.scenarios]

    def of_any(self, test: Callable[[MethodRecord | Scenario], bool]) -> Bools:
        """Tell for each entry whether its method or its scenario passes the test."""
        methods = np.array([test(each) for each in self.methods.values()], bool)
        scenarios = np.array([test(each) for each in self.scenarios], bool)
        return np.asarray(methods[self.method_of] | scenarios[self.entries["scenario"]])

    def only(self, kept: Bools) -> "Ledger":
        """Return a ledger of these entries, and of the methods and scenarios that they have."""
        entries = self.entries[kept]
        scenarios, entries["scenario"] = np.unique(entries["scenario"], return_inverse=True)
        places, entries["series"] = np.unique(entries["series"], return_inverse=True)
        series = [self.series[place] for place in places]
        used = {each.method for each in series}
        methods = {key: each for key, each in self.methods.items() if key in used}
        listed = [self.scenarios[number] for number in scenarios]
        return Ledger(methods, series, listed, entries, self.null_totals)

    def with_role(self, role: str) -> Ints:
        has_role = np.array([each.role == role for each in self.series], bool)
        return np.flatnonzero(has_role[self.entries["series"]])

    @cached_property
    def nulls(self) -> dict[NullKey, int]:
        return self._by_total("null")

    def nulls_of(self, trial: int) -> list[int]:
        """The entries that give this one its critical values."""
        series = self.series[self.entries["series"][trial]]
        totals = self.null_totals[self.entries["nulls"][trial]]
        return [self.nulls[series.method, series.calibrated_at, total] for total in totals]

    def calibration_of(self, series: Series) -> Entry | None:
        """What must be finished before the series can be started."""
        if series.calibrated_at is None:
            return None
        return self.entry(self._calibrations[series.method, None, series.calibrated_at])

    @cached_property
    def _calibrations(self) -> dict[NullKey, int]:
        return self._by_total("calibration")

    def _by_total(self, role: str) -> dict[NullKey, int]:
        return {
            (each.series.method, each.series.calibrated_at, each.scenario.cases): each.number
            for each in map(self.entry, self.with_role(role))
        }


def in_order(ledger: Ledger) -> Ledger:
    order = np.lexsort((ledger.method_of, ledger.entries["scenario"]))
    return Ledger(
        ledger.methods, ledger.series, ledger.scenarios, ledger.entries[order], ledger.null_totals
    )
