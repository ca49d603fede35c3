"""Draws replicates and applies a team to them, a block at a time so that the counts stay small."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Ints
from scanlab.maps.map import Map
from scanlab.methods.method import Sample
from scanlab.methods.outcomes import Outcomes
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


def simulate(team: Team, block: Sequence[Stretch], supplied: Ints | None) -> list[Outcomes]:
    """Each method's outcomes, with the block's stretches end to end."""
    map = team.methods[0].setting.map
    parts = [each.scenario.source(map, supplied)(each.replicates) for each in block]
    counts = parts[0] if len(parts) == 1 else np.concatenate(parts)
    _, scenario, replicates = block[0]
    totals = {} if scenario.sampling == "total" else {"total": counts.sum(axis=1)}
    found = team.apply(Sample(counts, scenario.seed, scenario.stream, replicates.start))
    return [totals | outcomes for outcomes in found]
