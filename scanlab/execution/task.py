"""The work that a worker does: draw a chunk's data sets, apply methods, store the outcomes."""

import logging
import platform
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import NamedTuple
from uuid import uuid4

from scanlab.arrays import Array, Ints
from scanlab.errors import ChangedCodeError, GeneratorError, MethodError, ReplicateError
from scanlab.execution.recomputing import StoredReplicates
from scanlab.execution.simulation import DrawingFailed, Stretch, blocks, simulate
from scanlab.execution.version import VERSION, minor
from scanlab.generators.generator import Generator
from scanlab.maps.map import Map
from scanlab.methods.analysis import Role
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.methods.team import Team
from scanlab.store import chunks
from scanlab.store.chunks import Chunk
from scanlab.store.fixed import ArrayRecord, read_input
from scanlab.store.loading import Recipe, load_methods
from scanlab.store.manifest import check_access
from scanlab.store.nodes import Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.scenario import Scenario
from scanlab.usercode import functions, r_process

log = logging.getLogger(__name__)

SOFTWARE = f"scanlab {VERSION} on Python {minor(platform.python_version())}"
_REPEATS = 3
_SECONDS_UNTIL_COPIED = 10  # A task that takes longer may have been sent to another worker too.
_reproduced: set[tuple[str, str]] = set()  # the runs and the names whose code has passed here


@dataclass(frozen=True)
class Task:
    """One chunk of each of several series. The map and the zones a worker reads from the store."""

    location: str
    spot: Spot
    series: tuple[Series, ...]
    recipes: tuple[Recipe, ...]
    scenarios: dict[int, Scenario]  # by row of the chunk
    wanted: Ints  # [series, row] how many of the chunk's replicates
    inputs: dict[str, ArrayRecord]  # that the scenarios' generators need
    functions: dict[str, bytes]  # that were given as objects, and so are in no store
    to_reproduce: tuple[StoredReplicates, ...]  # before the worker adds to them
    is_shared: bool  # whether other shards may compute it too

    @property
    def name(self) -> tuple[object, ...]:
        return (self.spot, *(each.key for each in self.series))

    @property
    def methods(self) -> str:
        return ", ".join(dict.fromkeys(recipe.method.name for recipe in self.recipes))

    @property
    def label(self) -> str:
        first, *others = self.scenarios.values()
        more = f" and {len(others):,} more scenarios" * bool(others)
        methods = "; ".join(recipe.method.label for recipe in self.recipes)
        return f"{first.label}{more}, method {methods}, chunk {self.spot.step}"


@dataclass(frozen=True)
class Run:
    """What lasts from one round to the next."""

    name: str = field(default_factory=lambda: uuid4().hex)
    failed: dict[object, str] = field(default_factory=dict)  # the errors, by the tasks' names
    notes: set[str] = field(default_factory=set)  # that the user has been given

    def tell(self, notes: set[str]) -> None:
        for note in sorted(notes - self.notes):
            log.warning("%s", note)
        self.notes.update(notes)


class Done(NamedTuple):
    seconds: float
    notes: set[str]  # for the user
    worker: str  # its address


@lru_cache(maxsize=8)
def _check_fitness(run: str, software: str, location: str) -> None:
    """A task may reach a new worker before the driver has checked it, and must write nothing."""
    if software != SOFTWARE:
        raise RuntimeError(f"this worker has {SOFTWARE}, and not {software}")
    check_access(location)


def compute_chunks(run: str, software: str, tasks: Sequence[Task]) -> Done:
    from distributed import get_worker

    _check_fitness(run, software, tasks[0].location)
    r_process.serve(run)
    started, notes = time.perf_counter(), set[str]()
    for task in tasks:
        _check_code(run, task)
        compute_chunk(task, notes)
    return Done(time.perf_counter() - started, notes, get_worker().address)


def _check_code(run: str, task: Task) -> None:
    """A worker may have other packages than the driver, or may have imported them long ago."""
    waiting = [each for each in task.to_reproduce if (run, each.name) not in _reproduced]
    if not waiting:
        return
    functions.receive(task.functions)
    for stored in waiting:
        crew = _crew(
            task.location, task.recipes, next(iter(task.scenarios.values())).kind.is_users_code
        )
        (method,) = crew.team((0,), task.series[0].role).methods
        generator = _generator(task, method.setting.map, stored.scenario)
        recompute = partial(stored.recomputed, generator, method if stored.method else None)
        with suppress(ReplicateError):  # The task's own replicates report code that fails.
            fresh = recompute()
            difference = stored.is_comparable(fresh) and stored.difference(fresh)
            first = stored._replace(outcomes=fresh)
            if difference and not any(first.difference(recompute()) for _ in range(_REPEATS)):
                raise ChangedCodeError(
                    f"on a worker, {stored.name} does not give the outcomes that the store holds: "
                    f"{difference}. That worker added nothing to them. Give the workers the files "
                    "and packages that computed the store, and restart any that were running "
                    "before those were changed; or compute it afresh with `--replace`."
                )
    _reproduced.update((run, each.name) for each in waiting)


def _generator(task: Task, map: Map, scenario: Scenario) -> Generator:
    return scenario.generator_from(map, lambda key: _input(task.location, key, task.inputs[key]))


def compute_chunk(task: Task, notes: set[str] | None = None) -> int:
    """Bring the chunks up to the replicates wanted, and return how many that took.

    Running it again, even at the same moment elsewhere, writes the same values or none.
    """
    nodes, began = Nodes(task.location), time.monotonic()
    functions.receive(task.functions)
    own = [n for n, wanted in enumerate(task.wanted) if wanted.any()]
    found = nodes.each(lambda n: chunks.held(nodes, task.series[n], task.spot), own)
    held = dict(zip(own, found, strict=True))
    before = {n: int(chunk.finished.sum()) for n, chunk in held.items()}
    # Methods that lack the same replicates share one draw.
    alike: dict[tuple[Stretch, ...], list[int]] = defaultdict(list)
    for n, chunk in held.items():
        if missing := _missing(task, chunk.finished, task.wanted[n]):
            alike[missing].append(n)
    errors: dict[int, ReplicateError] = {}
    for missing, members in alike.items():
        errors |= _fill(task, missing, {n: held[n] for n in members}, notes)
    gains = {n: int(chunk.finished.sum()) - before[n] for n, chunk in held.items()}
    grown = [n for n in gains if gains[n]]
    is_contested = task.is_shared or time.monotonic() - began > _SECONDS_UNTIL_COPIED
    write = chunks.write_among_others if is_contested else chunks.write
    nodes.each(lambda n: write(nodes, task.series[n], task.spot, held[n]), grown)
    if errors:
        first = next(iter(errors.values()))
        first.by_row = {row: str(error) for row, error in errors.items()}
        raise first
    return sum(gains.values())


def _missing(task: Task, finished: Ints, wanted: Ints) -> tuple[Stretch, ...]:
    start = task.spot.step * task.series[0].chunk[1]
    return tuple(
        Stretch(row, scenario, range(start + finished[row], start + wanted[row]))
        for row, scenario in task.scenarios.items()
        if finished[row] < wanted[row]
    )


def _fill(
    task: Task, missing: Sequence[Stretch], held: dict[int, Chunk], notes: set[str] | None
) -> dict[int, ReplicateError]:
    """A generator or a method that fails on one scenario goes on with the others."""
    crew = _crew(task.location, task.recipes, missing[0].scenario.kind.is_users_code)
    team, label = crew.team(tuple(held), task.series[0].role), task.recipes[min(held)].method.label
    errors: dict[int, ReplicateError] = {}
    source = partial(_generator, task, team.methods[0].setting.map)
    for block in blocks(missing, team):
        while block := [each for each in block if each.row not in errors]:
            try:
                _keep(block, simulate(team, block, source), held.values())
                break
            except DrawingFailed as error:
                errors[error.row] = ReplicateError(str(error))
            except MethodError as error:  # only a method that works alone can fail
                problem = f"{block[0].scenario.label}, method {label}: {error}"
                errors[block[0].row] = MethodError(problem)
    if notes is not None and missing[0].scenario.kind.is_users_code and not errors:
        notes.update(_unrepeatable(missing[0], held[min(held)], task, source))
    if notes is not None:
        notes.update(f"Method {label} {note}" for note in team.methods[0].notes)
    return errors


def _unrepeatable(
    stretch: Stretch, chunk: Chunk, task: Task, source: Callable[[Scenario], Generator]
) -> Iterator[str]:
    row, scenario, replicates = stretch
    stored = chunk.outcomes["counts"][row, replicates.start % task.series[0].chunk[1]]
    with suppress(GeneratorError):
        if (source(scenario).draw(replicates[:1]).counts != stored).any():
            yield (
                f"The generator of {scenario.alternative or 'null'!r} gives other counts when "
                "asked again, so methods may not see the same data sets. Use only its rng."
            )


def _keep(block: Sequence[Stretch], found: list[Outcomes], held: Iterable[Chunk]) -> None:
    for chunk, outcomes in zip(held, found, strict=True):
        taken = 0
        for row, _, replicates in block:
            span = slice(chunk.finished[row], chunk.finished[row] + len(replicates))
            for name, values in chunk.outcomes.items():
                values[row, span] = outcomes[name][taken : taken + len(replicates)]
            chunk.finished[row], taken = span.stop, taken + len(replicates)


class _Crew:
    """A task's methods. They keep their tables and nested nulls for the next task."""

    def __init__(self, location: str, recipes: tuple[Recipe, ...], polygons: bool) -> None:
        methods = load_methods(Nodes(location), recipes, polygons=polygons)

        @cache
        def team(members: tuple[int, ...], role: Role) -> Team:
            return Team([methods[n] for n in members], role)

        self.team = team


_crew = lru_cache(maxsize=1)(_Crew)  # tasks come team by team


@lru_cache(maxsize=2)  # a generator's source and its helpers
def _input(location: str, key: str, record: ArrayRecord) -> Array:
    return read_input(Nodes(location), key, record)
