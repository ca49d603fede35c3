"""`Reader`: the verified outcomes of any entries, whichever chunks they lie in."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Bools, Ints
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.store import chunks
from scanlab.store.chunks import Chunk
from scanlab.store.ledger import Ledger
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.series import Spot
from scanlab.study.variables import VARIABLES

_BYTES_KEPT = 150_000_000
_BYTES_AT_ONCE = 8_000_000

_Address = tuple[int, Spot]  # a series' place in the ledger, and one of its chunks


class Window(NamedTuple):
    """The same replicates of several entries."""

    finished: Bools  # [entry, replicate]
    outcomes: Outcomes  # [entry, replicate, ...]


class Reader:
    def __init__(self, nodes: Nodes, ledger: Ledger) -> None:
        self._nodes, self._ledger = nodes, ledger
        self._recorded: dict[int, set[Spot]] = {}
        self._kept: OrderedDict[_Address, Chunk] = OrderedDict()  # the latest used come last
        self._bytes = 0
        self.damaged: set[_Address] = set()  # those found so far, and left out

    def window(self, entries: Ints, replicates: range, names: Sequence[str]) -> Window:
        """The entries are of one method and role. A variable that some lack is missing there."""
        rows = self._ledger.entries[entries]
        first = self._ledger.series[rows["series"][0]]
        shape = (entries.size, len(replicates))
        outcomes = {
            name: np.full(
                (*shape, *first.shape(name)), VARIABLES[name].missing, VARIABLES[name].dtype
            )
            for name in names
        }
        finished, parts = np.zeros(shape, bool), self._parts(entries, replicates)
        for (place, spot), chunk in self._chunks(list(parts)).items():
            series, own = self._ledger.series[place], parts[place, spot]
            origin = spot.step * series.chunk[1]
            start = max(replicates.start - origin, 0)
            stop = min(replicates.stop - origin, int(chunk.finished.max()))
            if start >= stop:
                continue
            inside = rows["row"][own] - series.rows(spot.band).start
            span = slice(origin + start - replicates.start, origin + stop - replicates.start)
            finished[own, span] = np.arange(start, stop) < chunk.finished[inside, None]
            for name in chunk.outcomes.keys() & outcomes.keys():
                outcomes[name][own, span] = chunk.outcomes[name][inside, start:stop]
        finished &= np.arange(replicates.start, replicates.stop) < rows["replicates"][:, None]
        return Window(finished, outcomes)

    def outcomes(
        self, entry: int, names: Sequence[str] | None = None, most: int | None = None
    ) -> Iterator[tuple[Ints, Outcomes]]:
        """One entry's finished replicates, a part at a time: their indices and their outcomes."""
        series = self._ledger.series[self._ledger.entries["series"][entry]]
        length = series.chunk[1] * max(
            _BYTES_AT_ONCE // (series.chunk[0] * series.chunk[1] * series.bytes_per_replicate), 1
        )
        for part in self.spans(np.array([entry]), length, most):
            finished, outcomes = self.window(np.array([entry]), part, names or series.variables)
            if finished.any():
                kept = slice(None) if finished.all() else finished[0]
                indices = np.arange(part.start, part.stop)[kept]
                yield indices, {name: values[0, kept] for name, values in outcomes.items()}

    def everything(self, method: str) -> Iterator[Outcomes]:
        """A method's chunks as they lie, with missing values where they are unfinished."""
        places = [n for n, each in enumerate(self._ledger.series) if each.method == method]
        self._list(places)
        for address in (
            (place, spot) for place in places for spot in sorted(self._recorded[place])
        ):
            yield from (chunk.outcomes for chunk in self._chunks([address]).values())

    def spans(self, entries: Ints, length: int, most: int | None = None) -> list[range]:
        """Runs of replicates that cover all that these entries have begun."""
        places = np.unique(self._ledger.entries["series"][entries]).tolist()
        self._list(places)
        begun = max(
            (max((spot.step for spot in self._recorded[place]), default=-1) + 1)
            * self._ledger.series[place].chunk[1]
            for place in places
        )
        stop = min(int(self._ledger.entries["replicates"][entries].max()), begun, most or begun)
        return [range(start, min(start + length, stop)) for start in range(0, stop, length)]

    def _list(self, places: list[int]) -> None:
        new = [place for place in places if place not in self._recorded]
        listed = self._nodes.each(
            lambda n: chunks.recorded(self._nodes, self._ledger.series[n]), new
        )
        self._recorded.update(zip(new, listed, strict=True))

    def _parts(self, entries: Ints, replicates: range) -> dict[_Address, Ints]:
        """The chunks that are recorded, each with the places among `entries` that lie in it."""
        rows = self._ledger.entries[entries]
        parts: dict[_Address, Ints] = {}
        places = np.unique(rows["series"]).tolist()
        self._list(places)
        for place in places:
            height, length = self._ledger.series[place].chunk
            bands = np.where(rows["series"] == place, rows["row"] // height, -1)
            for band in np.unique(bands[bands >= 0]).tolist():
                own = np.flatnonzero(bands == band)
                for step in range(replicates.start // length, -(-replicates.stop // length)):
                    if (spot := Spot(band, step)) in self._recorded[place]:
                        parts[place, spot] = own
        return parts

    def _chunks(self, addresses: list[_Address]) -> dict[_Address, Chunk]:
        new = [each for each in addresses if each not in self._kept and each not in self.damaged]
        for address, chunk in zip(new, self._nodes.each(self._read, new), strict=True):
            if chunk is not None:
                self._kept[address] = chunk
                self._bytes += _size(chunk)
        found = {address: self._kept[address] for address in addresses if address in self._kept}
        for address in found:
            self._kept.move_to_end(address)
        while self._bytes > _BYTES_KEPT:
            self._bytes -= _size(self._kept.popitem(last=False)[1])
        return found

    def _read(self, address: _Address) -> Chunk | None:
        try:
            chunk = chunks.read(self._nodes, self._ledger.series[address[0]], address[1])
        except Damaged:
            self.damaged.add(address)
            return None
        if chunk is None:
            return None
        used = chunk.finished.max()
        unpadded = {name: values[:, :used].copy() for name, values in chunk.outcomes.items()}
        return Chunk(chunk.finished, unpadded)


def _size(chunk: Chunk) -> int:
    return sum(values.nbytes for values in chunk.outcomes.values())
