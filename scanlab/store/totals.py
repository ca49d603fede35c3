"""The totals that finished trials have had, where those could not be known beforehand."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from scanlab.store.chunks import Chunk
from scanlab.store.ledger import Ledger
from scanlab.store.nodes import Nodes
from scanlab.store.reading import Reader
from scanlab.store.series import Series, Spot
from scanlab.study.plan import Seen


def seen_totals(nodes: Nodes, ledger: Ledger, keys: Collection[str]) -> dict[str, Seen]:
    """By the keys of these scenarios, under any method."""
    asked = np.array([each.key in keys for each in ledger.scenarios], bool)
    totals: dict[str, set[int]] = defaultdict(set)
    replicates: dict[str, int] = defaultdict(int)
    reader = Reader(nodes, ledger)
    for place, numbers in enumerate(ledger.by_series):
        entries = ledger.entries[numbers]
        own = entries[asked[entries["scenario"]]][["row", "scenario"]].tolist()
        by_row = _by_row(ledger.series[place], reader.chunks_of(place)) if own else {}
        for row, number in own:
            if row in by_row:
                key, (distinct, unbroken) = ledger.scenarios[number].key, by_row[row]
                totals[key] |= distinct
                replicates[key] = max(replicates[key], unbroken)
    return {key: Seen(tuple(sorted(totals[key])), replicates[key]) for key in totals}


def _by_row(series: Series, held: Iterable[tuple[Spot, Chunk]]) -> dict[int, tuple[set[int], int]]:
    """The distinct totals, and how many replicates are finished before the first that is not."""
    found: dict[int, tuple[set[int], int]] = {}
    for spot, chunk in held:
        for inside in np.flatnonzero(chunk.finished).tolist():
            row, count = series.rows(spot.band).start + inside, int(chunk.finished[inside])
            distinct, unbroken = found.get(row, (set(), 0))
            distinct.update(np.unique(chunk.outcomes["total"][inside, :count]).tolist())
            follows = unbroken == spot.step * series.chunk[1]
            found[row] = distinct, unbroken + count * follows
    return found
