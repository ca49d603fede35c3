"""Draws replicates and applies a team to them, a block at a time so that the counts stay small."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanlab.errors import GeneratorError
from scanlab.generators.generator import Drawn, Generator
from scanlab.maps.map import Map
from scanlab.methods.protocol.method import Sample
from scanlab.methods.protocol.outcomes import Outcomes, packed
from scanlab.methods.team import Team
from scanlab.study.scenario import Scenario

_COUNTS_AT_ONCE = 1 << 22  # small enough for the allocator to reuse, and not map anew
_MOST_COUNTS_AT_ONCE = 1 << 24
_REPLICATES_TO_FILL_LANES = 512
_REPLICATES_AT_ONCE = 1 << 14


class Stretch(NamedTuple):
    """Consecutive replicates of the scenario in one row of a chunk."""

    row: int
    scenario: Scenario
    replicates: range


def block_size(map: Map) -> int:
    size = np.clip(_COUNTS_AT_ONCE // len(map), _REPLICATES_TO_FILL_LANES, _REPLICATES_AT_ONCE)
    return int(max(min(size, _MOST_COUNTS_AT_ONCE // len(map)) // 64 * 64, 64))


def blocks(stretches: Iterable[Stretch], team: Team) -> Iterator[list[Stretch]]:
    """Short stretches with the same cases are pooled where the team allows, which fills lanes."""
    size, filled = block_size(team.methods[0].setting.map), 0
    block: list[Stretch] = []
    for stretch in stretches:
        for offset in range(0, len(stretch.replicates), size):
            part = stretch._replace(replicates=stretch.replicates[offset : offset + size])
            joins = team.pooled and block and block[0].scenario.cases == part.scenario.cases
            if block and not (joins and filled + len(part.replicates) <= size):
                yield block
                block, filled = [], 0
            block.append(part)
            filled += len(part.replicates)
    if block:
        yield block


def simulate(
    team: Team, block: Sequence[Stretch], source: Callable[[Scenario], Generator]
) -> list[Outcomes]:
    """Each method's outcomes, with the block's stretches end to end. Raises `ReplicateError`."""
    _, scenario, wanted = block[0]
    whole = team.methods[0].block  # above 1 only for a method that works alone, on one stretch
    first, stop = wanted.start // whole * whole, -(-wanted.stop // whole) * whole
    spans = [range(first, stop), *(each.replicates for each in block[1:])]
    drawn = [_draw(source, *each) for each in zip(block, spans, strict=True)]
    counts = drawn[0].counts if len(drawn) == 1 else np.concatenate([each.counts for each in drawn])
    kept: Outcomes = {"counts": counts}
    if "total" in scenario.variables:
        kept["total"] = counts.sum(axis=1)
    if truths := [packed(each.truth) for each in drawn if each.truth is not None]:
        kept["truth"] = np.concatenate(truths)
    found = team.apply(Sample(counts, scenario.seed, scenario.stream, first, scenario.cases))
    return [
        {name: v[wanted.start - first :] for name, v in (kept | each).items()} for each in found
    ]


class DrawingFailed(GeneratorError):
    row: int  # of the scenario in its chunk


def _draw(source: Callable[[Scenario], Generator], stretch: Stretch, replicates: range) -> Drawn:
    try:
        return source(stretch.scenario).draw(replicates)
    except GeneratorError as error:
        failure = DrawingFailed(f"{stretch.scenario.label}: {error}")
        failure.row = stretch.row
        raise failure from None
