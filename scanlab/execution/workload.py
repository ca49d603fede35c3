"""`Workload`: what a store still lacks of a study."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Bools, Ints
from scanlab.errors import GeneratorError, listing
from scanlab.execution.recheck import rechecked
from scanlab.execution.recomputing import StoredReplicates
from scanlab.execution.reminders import Reminders
from scanlab.execution.simulation import block_size
from scanlab.execution.task import Task
from scanlab.methods.discreteness import JUDGED_REPLICATES, is_discrete
from scanlab.methods.options import method_class
from scanlab.store.extension import Extension
from scanlab.store.ledger import Ledger
from scanlab.store.loading import Recipe
from scanlab.store.nodes import Nodes
from scanlab.store.reading import Reader
from scanlab.store.series import Series, Spot
from scanlab.store.survey import Stock, take_stock
from scanlab.store.totals import seen_totals
from scanlab.study.plan import NullKey, Plan, Seen
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study
from scanlab.usercode import functions

log = logging.getLogger(__name__)

SECONDS_A_TASK = 0.03  # to read and store its chunks
_SECONDS_WORTH_WORKERS = 8
_CHECKING = "Reading what the store has finished, to find the work that is left."


class Effort(NamedTuple):
    replicates: int
    seconds: float  # roughly


@dataclass(frozen=True)
class Workload:
    extension: Extension
    stocks: list[Stock]
    shard: tuple[int, int]
    unaware: Plan  # before any trial's totals were seen
    discrete: dict[NullKey, bool] | None  # None until the nulls that tell have been simulated
    to_reproduce: Sequence[StoredReplicates]  # by each worker, before it adds to them

    @classmethod
    def assess(
        cls,
        study: Study,
        nodes: Nodes,
        *,
        observed: bool = False,
        shard: tuple[int, int] = (0, 1),
        replacing: Collection[str] = (),
        recheck: bool = True,
    ) -> "Workload":
        """Check the study and its code against the store, and every finished chunk's checksum."""
        with Reminders("Reading the map and the store, and listing the methods' zones."):
            extension = Extension.of(
                nodes, study, observed=observed, replace=replacing, is_shard=shard[1] > 1
            )
        extension, to_reproduce = (
            rechecked(extension, is_shard=shard[1] > 1) if recheck else (extension, [])
        )
        if extension.resumed:
            log.info(
                f"An earlier run began to replace {listing(sorted(extension.resumed))}, and its "
                "new outcomes are kept. If its code has changed since, stop all runs on this "
                "store, `scanlab drop` the name, and give this command again."
            )
        with Reminders(_CHECKING):
            return cls._of(extension, shard, to_reproduce)

    def reassessed(self) -> "Workload":
        with Reminders(_CHECKING):
            return self._of(
                replace(self.extension, plan=self.unaware), self.shard, self.to_reproduce
            )

    @classmethod
    def _of(
        cls, extension: Extension, shard: tuple[int, int], to_reproduce: Sequence[StoredReplicates]
    ) -> "Workload":
        if (unaware := extension.plan).awaited:
            keys = {trial.scenario.key for trial in unaware.awaited}
            seen = seen_totals(extension.nodes, extension.ledger, keys)
            if shard[1] > 1:
                seen |= _drawn_totals(unaware, seen)
            extension = replace(extension, plan=unaware.having_seen(seen))
        return cls._placed(extension, _verdicts(extension), shard, unaware, to_reproduce)

    def foreseen(self, totals: Mapping[str, Seen]) -> "Workload":
        """Return the workload with the later rounds' nulls that are certain, given these totals."""
        plan = self.plan.having_seen(totals)
        discrete = {each: not _is_linear(plan, each[0]) for each in plan.questions}
        if not totals and (self.discrete is not None or not any(discrete.values())):
            return self
        extension = replace(self.extension, plan=plan)
        discrete |= self.discrete or {}
        return self._placed(extension, discrete, self.shard, self.unaware, self.to_reproduce)

    @classmethod
    def _placed(
        cls,
        extension: Extension,
        discrete: dict[NullKey, bool] | None,
        shard: tuple[int, int],
        unaware: Plan,
        to_reproduce: Sequence[StoredReplicates],
    ) -> "Workload":
        extension = extension.placed(discrete)
        deal = partial(_deal, extension.plan, extension.ledger, *shard) if shard[1] > 1 else None
        stocks = take_stock(extension.nodes, extension.ledger, verify=True, narrow=deal)
        return cls(extension, stocks, shard, unaware, discrete, to_reproduce)

    @property
    def is_settled(self) -> bool:
        """Whether every null that the study will need is known."""
        # A generator that ignores its rng may yet give another method other totals.
        to_see = self.unaware.awaited and any(c[0].series.role == "trial" for c in self.crews)
        return self.discrete is not None and not (self.plan.awaited or to_see)

    @property
    def nodes(self) -> Nodes:
        return self.extension.nodes

    @property
    def plan(self) -> Plan:
        return self.extension.plan

    @property
    def ledger(self) -> Ledger:
        return self.extension.ledger

    @cached_property
    def crews(self) -> list[list[Stock]]:
        """The unfinished series, in the groups that share their tasks."""
        return _crews(self.plan, [stock for stock in self.stocks if stock.lacking.any()])

    def seconds(self, series: Series) -> float:
        """Roughly, for a replicate."""
        return self.plan.costs[series.method][series.role].seconds

    def scenarios_of(self, crew: list[Stock]) -> list[Scenario]:
        """Those that its first series has yet to finish."""
        entries = crew[0].entries[crew[0].lacking.any(axis=1)]
        return [self.ledger.scenarios[n] for n in self.ledger.entries["scenario"][entries]]

    def tasks(self) -> Iterator[tuple[Task, Effort]]:
        """Each made as it is needed."""
        for crew in self.crews:
            yield from self.tasks_of(crew)

    def tasks_of(self, crew: list[Stock]) -> Iterator[tuple[Task, Effort]]:
        manifest, ledger = self.extension.manifest, self.ledger
        series = tuple(stock.series for stock in crew)
        recipes = tuple(Recipe.of(each, manifest, ledger) for each in series)
        lacking, seconds = _by_chunk(crew, "lacking"), [self.seconds(each) for each in series]
        entries = np.max([stock.entries for stock in crew], axis=0)
        for band, step in np.argwhere(lacking.any(axis=0)).tolist():
            rows, replicates = series[0].rows(band), lacking[:, band, step]
            wanted = np.zeros((len(crew), series[0].chunk[0]), np.int64)
            for n in np.flatnonzero(replicates):
                wanted[n, : rows.stop - rows.start] = crew[n].wanted[rows, step]
            own = np.flatnonzero(wanted.any(axis=0))
            numbers = ledger.entries["scenario"][entries[rows][own]]
            scenarios = {int(row): ledger.scenarios[n] for row, n in zip(own, numbers, strict=True)}
            stored = self._to_reproduce_for(series[0], scenarios.values())
            drawn = [*scenarios.values(), *(each.scenario for each in stored)]
            keys = {key for each in drawn for key in each.inputs}
            definitions = [each.definition for each in drawn]
            definitions += [recipe.method.definition for recipe in recipes]
            yield (
                Task(
                    self.nodes.absolute,
                    Spot(band, step),
                    series,
                    recipes,
                    scenarios,
                    wanted,
                    {key: manifest.datasets[key] for key in keys},
                    functions.parcel(definitions),
                    stored,
                    is_shared=self.shard[1] > 1 and series[0].role != "trial",
                ),
                Effort(int(replicates.sum()), float(replicates @ seconds)),
            )

    def _to_reproduce_for(
        self, series: Series, scenarios: Collection[Scenario]
    ) -> tuple[StoredReplicates, ...]:
        """Return the stored replicates of the code that a task runs. A plugin has its own tasks."""
        return tuple(
            each
            for each in self.to_reproduce
            if (
                each.method.key == series.method
                if each.method
                else any(each.name == scenario.full_name for scenario in scenarios)
            )
        )

    @cached_property
    def task_count(self) -> int:
        return sum(int(_by_chunk(crew, "lacking").any(axis=0).sum()) for crew in self.crews)

    @property
    def replicates_done(self) -> int:
        return sum(int(stock.done.sum()) for stock in self.stocks)

    @property
    def replicates_to_do(self) -> int:
        return sum(int(stock.lacking.sum()) for stock in self.stocks)

    @property
    def rough_seconds(self) -> float:
        return sum(int(stock.lacking.sum()) * self.seconds(stock.series) for stock in self.stocks)

    @property
    def is_small(self) -> bool:
        """Whether it would be over about as soon as workers had started."""
        seconds = self.rough_seconds
        for crew in self.crews:
            scenario = self.scenarios_of(crew)[0]
            drawing = scenario.kind.seconds(scenario.definition, len(self.plan.map))
            seconds += drawing * int(crew[0].lacking.sum())
        return seconds + SECONDS_A_TASK * self.task_count <= _SECONDS_WORTH_WORKERS

    @property
    def is_tame(self) -> bool:
        """Whether no step can crash, or take long enough to hold up Ctrl-C. Users' code can, and
        so can a search whose zones depend on the data."""
        listed = (method_class(each.options).pools_scenarios for each in self.plan.methods.values())
        return all(listed) and not any(each.kind.is_users_code for each in self.ledger.scenarios)

    @cached_property
    def seconds_of_possible_nulls(self) -> float:
        """The most work that may be added once it is known which statistics are discrete."""
        if self.discrete is not None:
            return 0.0
        plan, seconds = self.plan, 0.0
        for demand in plan.added_nulls(dict.fromkeys(plan.questions, True)):
            seconds += sum(demand.replicates) * plan.costs[demand.method]["null"].seconds
        return seconds

    def uncertain_nulls(self, judged: Collection[NullKey]) -> dict[str, int]:
        """Count each method's null replicates that hang on nulls other than those `judged`."""
        plan, replicates = self.plan, defaultdict[str, int](int)
        discrete = {
            each: each not in judged and _is_linear(plan, each[0]) for each in plan.questions
        }
        for demand in plan.added_nulls(discrete) if any(discrete.values()) else ():
            replicates[demand.method] += sum(demand.replicates) // self.shard[1]
        return replicates

    @property
    def bytes_to_write(self) -> int:
        """Before compression."""
        outcomes = sum(int(s.lacking.sum()) * s.series.bytes_per_replicate for s in self.stocks)
        if not self.nodes.is_vacant():
            return outcomes
        prepared = self.plan.prepared.values()
        return outcomes + sum(array.nbytes for arrays in prepared for array in arrays.values())


def _drawn_totals(plan: Plan, stored: dict[str, Seen]) -> dict[str, Seen]:
    """A shard cannot wait for the others' trials, so it draws what the store lacks itself."""
    seen, size = {}, block_size(plan.map)
    for scenario, replicates, *_ in plan.awaited:
        known, first = stored.get(scenario.key, Seen((), 0))
        source, totals = plan.source(scenario), set(known)
        with suppress(GeneratorError):  # which the trial's own task will report
            for start in range(first, replicates, size):
                counts = source.draw(range(start, min(start + size, replicates))).counts
                totals.update(np.unique(counts.sum(axis=1)).tolist())
            seen[scenario.key] = Seen(tuple(sorted(totals)), replicates)
    return seen


def _verdicts(extension: Extension) -> dict[NullKey, bool] | None:
    """All or none, so that shards which start at different times add the same nulls."""
    plan, ledger = extension.plan, extension.ledger
    if not plan.questions <= ledger.nulls.keys():
        return None
    reader, verdicts = Reader(extension.nodes, ledger), {}
    for question in plan.questions:
        found = reader.outcomes(ledger.nulls[question], ["statistic"], JUDGED_REPLICATES)
        parts = [outcomes["statistic"][:, 0] for _, outcomes in found]
        if sum(map(len, parts)) < min(plan.study.null.replicates, JUDGED_REPLICATES):
            return None
        verdicts[question] = not _is_linear(plan, question[0]) or is_discrete(np.concatenate(parts))
    return verdicts


def _is_linear(plan: Plan, method: str) -> bool:
    return method_class(plan.methods[method].options).is_linear


def _crews(plan: Plan, stocks: list[Stock]) -> list[list[Stock]]:
    crews = defaultdict(list)
    for stock in stocks:
        series = stock.series
        team = plan.costs[series.method][series.role].team
        crews[series.batch, series.chunk, series.calibrated_at, team].append(stock)
    return list(crews.values())


def _by_chunk(crew: list[Stock], what: str) -> Ints:
    """[series, band, step] the replicates that are wanted, or that are lacking."""
    sums = [stock.by_chunk(getattr(stock, what)) for stock in crew]
    steps = max(each.shape[1] for each in sums)
    return np.stack([np.pad(each, ((0, 0), (0, steps - each.shape[1]))) for each in sums])


def _deal(plan: Plan, ledger: Ledger, shard: int, shards: int, stocks: list[Stock]) -> None:
    """Keep a shard's chunks, dealt in turn whatever is finished, so that all shards agree.

    A shard cannot wait for the others. So each takes the whole of a calibration, and all the
    chunks that tell whether a statistic is discrete.
    """
    dealt, asked = 0, [ledger.nulls[question] for question in plan.questions]
    for crew in _crews(plan, stocks):
        if crew[0].series.role == "calibration":
            continue
        wanted = _by_chunk(crew, "wanted").any(axis=0)
        own = (dealt + np.cumsum(wanted).reshape(wanted.shape) - 1) % shards == shard
        dealt += int(wanted.sum())
        for stock in crew:
            stock.keep_only(own[:, : stock.series.steps] | _judged(stock, asked))


def _judged(stock: Stock, asked: list[int]) -> Bools:
    """[band, step]"""
    early = np.arange(stock.series.steps) * stock.series.chunk[1] < JUDGED_REPLICATES
    return np.asarray(stock.by_chunk(np.isin(stock.entries, asked)[:, None] * early) > 0)
