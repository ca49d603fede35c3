"""The work that a worker does: draw a chunk's data sets, apply methods, store the outcomes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from scanlab.arrays import Ints
from scanlab.errors import MethodError
from scanlab.execution.simulation import Stretch, blocks, simulate
from scanlab.methods.analysis import Role
from scanlab.methods.team import Team
from scanlab.store import chunks
from scanlab.store.chunks import Chunk
from scanlab.store.fixed import ArrayRecord, read_datasets
from scanlab.store.loading import Recipe, load_methods
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.scenario import Scenario


@dataclass(frozen=True)
class Task:
    """One chunk of each of several series. The map and the zones a worker reads from the store."""

    location: str
    spot: Spot
    series: tuple[Series, ...]
    recipes: tuple[Recipe, ...]
    scenarios: dict[int, Scenario]  # by row of the chunk
    wanted: Ints  # [series, row] how many of the chunk's replicates
    datasets: ArrayRecord | None = None

    @property
    def label(self) -> str:
        first, *others = self.scenarios.values()
        more = f" and {len(others):,} more scenarios" * bool(others)
        methods = "; ".join(recipe.method.label for recipe in self.recipes)
        return f"{first.label}{more}, method {methods}, chunk {self.spot.step}"


def compute_chunk(task: Task, *prerequisites: int) -> int:
    """Bring the chunks up to the replicates wanted, and return how many that took.

    Running it again, even at the same moment elsewhere, writes the same bytes or none.
    `prerequisites` are the results of the tasks that Dask must finish first.
    """
    nodes = Nodes(task.location)
    held = {
        n: _held(nodes, s, task.spot) for n, s in enumerate(task.series) if task.wanted[n].any()
    }
    before = {n: int(chunk.finished.sum()) for n, chunk in held.items()}
    # Methods that lack the same replicates share one draw.
    alike: dict[tuple[Stretch, ...], list[int]] = defaultdict(list)
    for n, chunk in held.items():
        if missing := _missing(task, chunk.finished, task.wanted[n]):
            alike[missing].append(n)
    errors = [
        error
        for missing, members in alike.items()
        for error in _fill(task, missing, {n: held[n] for n in members})
    ]
    gains = {n: int(chunk.finished.sum()) - before[n] for n, chunk in held.items()}
    for n in filter(gains.get, gains):
        chunks.write(nodes, task.series[n], task.spot, held[n])
    if errors:
        raise errors[0]
    return sum(gains.values())


def _held(nodes: Nodes, series: Series, spot: Spot) -> Chunk:
    try:
        return chunks.read(nodes, series, spot) or chunks.blank(series)
    except Damaged:
        return chunks.blank(series)


def _missing(task: Task, finished: Ints, wanted: Ints) -> tuple[Stretch, ...]:
    start = task.spot.step * task.series[0].chunk[1]
    return tuple(
        Stretch(row, scenario, range(start + finished[row], start + wanted[row]))
        for row, scenario in task.scenarios.items()
        if finished[row] < wanted[row]
    )


def _fill(task: Task, missing: Sequence[Stretch], held: dict[int, Chunk]) -> list[MethodError]:
    """A method that fails on one scenario goes on with the others."""
    team = _crew(task.location, task.recipes).team(tuple(held), task.series[0].role)
    supplied = _supplied(task.location, missing[0].scenario.datasets, task.datasets)
    errors: dict[int, MethodError] = {}
    for block in blocks(missing, team):
        if block[0].row in errors:
            continue
        try:
            found = simulate(team, block, supplied)
        except MethodError as error:  # only a method that works alone can fail
            method = task.recipes[next(iter(held))].method.label
            errors[block[0].row] = MethodError(
                f"{block[0].scenario.label}, method {method}: {error}"
            )
            continue
        for chunk, outcomes in zip(held.values(), found, strict=True):
            taken = 0
            for row, _, replicates in block:
                span = slice(chunk.finished[row], chunk.finished[row] + len(replicates))
                for name, values in chunk.outcomes.items():
                    values[row, span] = outcomes[name][taken : taken + len(replicates)]
                chunk.finished[row], taken = span.stop, taken + len(replicates)
    return list(errors.values())


class _Crew:
    """A task's methods. They keep their tables and nested nulls for the next task."""

    def __init__(self, location: str, recipes: tuple[Recipe, ...]) -> None:
        methods = load_methods(Nodes(location), recipes)

        @cache
        def team(members: tuple[int, ...], role: Role) -> Team:
            return Team([methods[n] for n in members], role)

        self.team = team


_crew = lru_cache(maxsize=1)(_Crew)  # tasks come team by team


@lru_cache(maxsize=1)
def _supplied(location: str, digest: str | None, record: ArrayRecord | None) -> Ints | None:
    return read_datasets(Nodes(location), digest, record) if digest and record else None
