"""`Reader`: the verified outcomes of any entries, whichever chunks they lie in."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Bools, Ints
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.store import chunks
from scanlab.store.chunks import Chunk
from scanlab.store.ledger import Ledger
from scanlab.store.locations import REQUESTS_AT_ONCE, is_remote
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.series import Spot
from scanlab.study.variables import VARIABLES

_BYTES_KEPT = 150_000_000
_BYTES_AT_ONCE = 8_000_000
_FEWEST_AHEAD = 16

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
        self._is_remote, self._fetched = is_remote(nodes.location), set[_Address]()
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
        for place, series in enumerate(self._ledger.series):
            if series.method == method:
                yield from (chunk.outcomes for _, chunk in self.chunks_of(place))

    def chunks_of(self, place: int) -> Iterator[tuple[Spot, Chunk]]:
        """One series' sound chunks, in order."""
        self._list([place])
        for spot in sorted(self._recorded[place]):
            yield from ((spot, chunk) for chunk in self._chunks([(place, spot)]).values())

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
        if new and self._is_remote:  # all at once cost no longer a wait than one
            new = list(range(len(self._ledger.series)))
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
        if new and self._is_remote:
            new += self._ahead_of(new)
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

    def _ahead_of(self, needed: list[_Address]) -> list[_Address]:
        """Chunks to fetch along with these, so that a pass over a store seldom waits for one.

        Tables go band by band through all the methods. No chunk is fetched ahead twice, and the
        number grows as more is read, so that little is fetched for nothing.
        """
        series, first = self._ledger.series, needed[0]
        self._fetched.update(needed)
        here = series[first[0]]

        def turn(address: _Address) -> tuple[object, ...]:
            place, (band, step) = address
            is_kin = series[place].batch == here.batch
            return not is_kin, is_kin and band < first[1].band, band, place < first[0], place, step

        listed = ((place, spot) for place, spots in self._recorded.items() for spot in spots)
        most = min(max(len(self._fetched), _FEWEST_AHEAD), REQUESTS_AT_ONCE)
        ahead = heapq.nsmallest(most, (a for a in listed if a not in self._fetched), key=turn)
        sizes = (math.prod(series[n].chunk) * series[n].bytes_per_replicate for n, _ in ahead)
        ahead = ahead[: sum(total <= _BYTES_KEPT / 2 for total in accumulate(sizes))]
        self._fetched.update(ahead)
        return ahead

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
