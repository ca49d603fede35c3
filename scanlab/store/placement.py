"""Finds a place in the store for all that a plan demands.

What has a place keeps it. Scenarios that have none form new batches. The result depends on the
study and on the earlier ledger alone, so that shards agree on it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scanlab.arrays import Array, Ints
from scanlab.errors import InputError
from scanlab.store.changes import Sweeps
from scanlab.store.ledger import ENTRY, Ledger, in_order
from scanlab.store.series import Series, bytes_per_replicate, chunk_shape
from scanlab.study.method_record import MethodRecord
from scanlab.study.naming import digest, slug
from scanlab.study.plan import Demand, Plan
from scanlab.study.scenario import Scenario

_MOST_CHUNKS = 200_000  # along one scenario
_MOST_RECORDS = 100_000_000  # of a scenario in a chunk


class _Home(NamedTuple):
    batch: str
    row: int
    scenarios: int  # in the batch


class Placement:
    def __init__(self, old: Ledger, plan: Plan, demands: list[Demand], sweeps: Sweeps) -> None:
        self._old, self._plan, self._demands, self._sweeps = old, plan, demands, sweeps
        self._listed: list[Scenario] = []
        self._identities: dict[object, int] = {}
        self._numbers = self._number_demanded()
        self._earlier = old.entries.copy()
        renumbered = np.array([self._number(each) for each in old.scenarios], int)
        self._earlier["scenario"] = renumbered[old.entries["scenario"]]
        self._old_series = {(s.batch, s.method, s.calibrated_at): s for s in old.series}
        self._homes: dict[int, _Home] = {}
        self._series: dict[str, tuple[int, Series]] = {}  # by key, in the order of the demands
        self._totals = {totals: number for number, totals in enumerate(old.null_totals)}

    def ledger(self) -> Ledger:
        found = list(self._earlier_entries())
        self._house(found)
        shapes = self._chunk_shapes()
        parts = [
            self._entries(*each, shapes)
            for each in zip(self._demands, self._numbers, found, strict=True)
        ]
        rest = np.delete(
            self._earlier, np.concatenate([np.empty(0, int), *(each[each >= 0] for each in found)])
        )
        rest = rest[rest["replicates"] > 0]
        rest["wanted"] = 0
        kept, among = np.unique(rest["series"], return_inverse=True)
        rest["series"] = np.array([self._place(self._old.series[n], 0) for n in kept], int)[among]
        methods = {**self._plan.methods, **self._old.methods, **self._plan.methods}
        return self._finished(np.concatenate([*parts, rest]), methods)

    def _number(self, scenario: Scenario) -> int:
        """Scenarios are told apart by `identity`; the first to come gives the labels."""
        labelled = self._sweeps.scenario(scenario)
        number = self._identities.setdefault(labelled.identity, len(self._identities))
        if number == len(self._listed):
            self._listed.append(labelled)
        return number

    def _number_demanded(self) -> list[Ints]:
        distinct = {id(each): each for demand in self._demands for each in demand.scenarios}
        numbers = {key: self._number(scenario) for key, scenario in distinct.items()}
        return [np.array([numbers[id(each)] for each in d.scenarios]) for d in self._demands]

    def _earlier_entries(self) -> Iterator[Ints]:
        """For each demand's scenarios, the old entry or -1."""
        by_method: dict[object, list[Ints]] = defaultdict(list)
        for series, entries in zip(self._old.series, self._old.by_series, strict=True):
            by_method[series.method, series.calibrated_at].append(entries)
        for demand, numbers in zip(self._demands, self._numbers, strict=True):
            entry_of = np.full(len(self._listed), -1)
            for entries in by_method[demand.method, demand.calibrated_at]:
                entry_of[self._earlier["scenario"][entries]] = entries
            yield entry_of[numbers]

    def _house(self, found: list[Ints]) -> None:
        """Give a row in a batch to each scenario that some method has yet to be asked of."""
        for series, entries in zip(self._old.series, self._old.by_series, strict=True):
            if type(series) is Series:  # those of an older format take no new methods
                for number, row in self._earlier[["scenario", "row"]][entries].tolist():
                    self._homes[number] = _Home(series.batch, row, series.scenarios)
        lacking = {n for ns, old in zip(self._numbers, found, strict=True) for n in ns[old < 0]}
        batches: dict[object, list[int]] = defaultdict(list)
        for number in sorted(lacking - self._homes.keys()):
            each = self._listed[number]
            kind = (
                each.generator,
                each.variables,
                each.kind.seconds(each.definition, len(self._plan.map)),
            )
            batches[each.role, each.alternative is None, each.datasets, kind].append(int(number))
        for numbers in batches.values():
            name = _batch_name([self._listed[number] for number in numbers])
            self._homes |= {n: _Home(name, row, len(numbers)) for row, n in enumerate(numbers)}

    def _chunk_shapes(self) -> dict[tuple[str, str], tuple[int, int]]:
        """By batch and method. A team's methods have chunks alike, so that one task fills all."""
        teams: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        examples: dict[str, tuple[Scenario, int]] = {}
        for demand, numbers in zip(self._demands, self._numbers, strict=True):
            team = self._plan.costs[demand.method][demand.scenarios[0].role].team
            for number, replicates in zip(numbers.tolist(), demand.replicates, strict=True):
                if home := self._homes.get(number):
                    members = teams[home.batch, team]
                    members[demand.method] = max(members.get(demand.method, 0), replicates)
                    examples.setdefault(home.batch, (self._listed[number], home.scenarios))
        shapes: dict[tuple[str, str], tuple[int, int]] = {}
        regions = len(self._plan.map)
        for (batch, _), members in teams.items():
            scenario, scenarios = examples[batch]
            costs = [self._plan.costs[method][scenario.role] for method in members]
            seconds = scenario.kind.seconds(scenario.definition, regions) + sum(
                cost.seconds for cost in costs
            )
            size = max(
                bytes_per_replicate(c.variables + scenario.variables, regions, c.ranks)
                for c in costs
            )
            replicates = max(members.values())
            given, fewest = self._plan.study.chunk_size, costs[0].fewest
            shape = chunk_shape(scenarios, replicates, seconds, size, given, fewest)
            shape = shape[0], -(-shape[1] // costs[0].block) * costs[0].block
            if replicates > shape[1] * _MOST_CHUNKS:
                raise InputError(
                    f"{replicates:,} replicates in chunks of {shape[1]:,} exceed the limit of "
                    f"{_MOST_CHUNKS:,} chunks. Raise chunk_size."
                )
            shapes |= {(batch, method): shape for method in members}
        return shapes

    def _entries(
        self,
        demand: Demand,
        numbers: Ints,
        found: Ints,
        shapes: dict[tuple[str, str], tuple[int, int]],
    ) -> Array:
        entries = np.zeros(numbers.size, ENTRY)
        entries[found >= 0] = self._earlier[found[found >= 0]]
        entries["scenario"], entries["wanted"] = numbers, demand.replicates
        entries["replicates"] = np.maximum(entries["replicates"], entries["wanted"])
        nulls = demand.nulls or [()]
        entries["nulls"] = [self._totals.setdefault(each, len(self._totals)) for each in nulls]
        entries["provisional"] = demand.provisional or False
        batches: dict[str, list[int]] = defaultdict(list)
        for at, (number, old) in enumerate(zip(numbers.tolist(), found.tolist(), strict=True)):
            if old < 0:
                batch, entries["row"][at], _ = self._homes[number]
            else:
                batch = self._old.series[entries["series"][at]].batch
            batches[batch].append(at)
        for batch, members in batches.items():
            series = self._old_series.get((batch, demand.method, demand.calibrated_at))
            series = series or self._new_series(demand, int(numbers[members[0]]), shapes)
            entries["series"][members] = self._place(series, entries["replicates"][members].max())
        return entries

    def _new_series(
        self, demand: Demand, number: int, shapes: dict[tuple[str, str], tuple[int, int]]
    ) -> Series:
        scenario, home = self._listed[number], self._homes[number]
        return Series(
            batch=home.batch,
            scenarios=home.scenarios,
            replicates=0,
            chunk=shapes[home.batch, demand.method],
            **series_kind(self._plan, demand, scenario),
        )

    def _place(self, series: Series, replicates: int) -> int:
        place, series = self._series.get(series.key, (len(self._series), series))
        longer = {"replicates": max(series.replicates, int(replicates))}
        self._series[series.key] = place, series.model_copy(update=longer)
        return place

    def _finished(self, entries: Array, methods: dict[str, MethodRecord]) -> Ledger:
        """With no more scenarios and lists of totals than are used."""
        series = [each for _, each in self._series.values()]
        if (records := sum(each.scenarios * each.steps for each in series)) > _MOST_RECORDS:
            raise InputError(
                f"replicates: the scenarios and methods come to {records:,} chunks; the limit is "
                f"{_MOST_RECORDS:,}. Raise chunk_size."
            )
        used, entries["scenario"] = np.unique(entries["scenario"], return_inverse=True)
        every = list(self._totals)
        totals = sorted(every[number] for number in np.unique(entries["nulls"]))
        number_of = {each: number for number, each in enumerate(totals)}
        entries["nulls"] = np.array([number_of.get(each, 0) for each in every], int)[
            entries["nulls"]
        ]
        labelled = {key: self._sweeps.method(method) for key, method in methods.items()}
        return in_order(Ledger(labelled, series, [self._listed[n] for n in used], entries, totals))


def series_kind(plan: Plan, demand: Demand, scenario: Scenario) -> dict[str, Any]:
    """The fields of a series that follow from its method, and from any one of its scenarios."""
    cost = plan.costs[demand.method][scenario.role]
    return {
        "method": demand.method,
        "calibrated_at": demand.calibrated_at,
        "role": scenario.role,
        "variables": cost.variables + scenario.variables,
        "ranks": cost.ranks,
        "regions": len(plan.map),
    }


def _batch_name(scenarios: list[Scenario]) -> str:
    """Its digest is longer than a scenario's, so the two are never confused."""
    names = {each.role if each.alternative is None else each.alternative for each in scenarios}
    name = slug(names.pop()) if len(names) == 1 else "alternatives"
    return f"{name}-{digest([each.identity for each in scenarios])}"
