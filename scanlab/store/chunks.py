"""Per-replicate outcomes, and the completion records that vouch for them.

A chunk's record is written after its data. For each of the chunk's scenarios it holds a count of
replicates and a checksum of their values. Extending a chunk leaves its earlier replicates as they
were, so the old record stays true until the new one replaces it.
"""

import random
import re
import time
import zlib
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Bools, Ints
from scanlab.methods.protocol.outcomes import Outcomes
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.variables import VARIABLES

_MOST_REWRITES = 8


class Chunk(NamedTuple):
    finished: Ints  # [scenario] how many replicates
    outcomes: Outcomes  # [scenario, replicate, ...]


def blank(series: Series) -> Chunk:
    outcomes = {
        name: np.full(
            (*series.chunk, *series.shape(name)), VARIABLES[name].missing, VARIABLES[name].dtype
        )
        for name in series.variables
    }
    return Chunk(np.zeros(series.chunk[0], np.int64), outcomes)


def _checksums(series: Series, spot: Spot, chunk: Chunk) -> Ints:
    checksums = np.zeros(series.chunk[0], np.uint32)
    for row in np.flatnonzero(chunk.finished).tolist():
        checksum = zlib.crc32(series.stamp(series.rows(spot.band).start + row, spot.step).encode())
        for name in series.variables:
            checksum = zlib.crc32(chunk.outcomes[name][row, : chunk.finished[row]].data, checksum)
        checksums[row] = checksum
    return checksums


def write(nodes: Nodes, series: Series, spot: Spot, chunk: Chunk) -> None:
    _put(nodes, series, spot, chunk.outcomes)
    _put_record(nodes, series, spot, chunk)


def write_among_others(nodes: Nodes, series: Series, spot: Spot, chunk: Chunk) -> None:
    """Write a chunk that another processor may be writing too, with other last digits.

    One's data with the other's record would be damaged. So a chunk that is there already is kept,
    and each writer reads back what it has left.
    """
    for turn in range(_MOST_REWRITES):
        if (held(nodes, series, spot).finished >= chunk.finished).all():
            return
        if turn:
            time.sleep(random.SystemRandom().uniform(0, 0.05 * 2**turn))  # to get out of step
        write(nodes, series, spot, chunk)


def _put(nodes: Nodes, series: Series, spot: Spot, arrays: Outcomes) -> None:
    def put(name: str) -> None:
        path = f"{series.group}/{name}"
        nodes.write_chunk(path, series.layout(name), series.index(spot), arrays[name])

    nodes.each(put, arrays)


def _put_record(nodes: Nodes, series: Series, spot: Spot, chunk: Chunk) -> None:
    record = np.column_stack([chunk.finished, _checksums(series, spot, chunk)])
    _put(nodes, series, spot, {"completion": record})


def erase(nodes: Nodes, series: Series, rows: Bools) -> None:
    """Delete the outcomes of these scenarios from the chunks that they share with others."""

    def erase_in(spot: Spot) -> None:
        chunk, own = held(nodes, series, spot), np.flatnonzero(rows[series.rows(spot.band)])
        chunk.finished[own] = 0
        for name, values in chunk.outcomes.items():
            values[own] = VARIABLES[name].missing
        # Here the record goes first, since it is true of both the old data and the new.
        _put_record(nodes, series, spot, chunk)
        _put(nodes, series, spot, chunk.outcomes)

    spots = [spot for spot in recorded(nodes, series) if rows[series.rows(spot.band)].any()]
    nodes.each(erase_in, spots)


def recorded(nodes: Nodes, series: Series) -> set[Spot]:
    """The chunks that have a completion record, sound or not."""
    names = nodes.list_names(f"{series.group}/completion")
    indices = (name.split(".")[1:] for name in names if re.fullmatch(r"c(\.\d+){2,3}", name))
    return {series.spot(tuple(map(int, index))) for index in indices}


def _array(nodes: Nodes, series: Series, name: str, spot: Spot) -> Array:
    return nodes.read_chunk(f"{series.group}/{name}", series.layout(name), series.index(spot))


def _record(nodes: Nodes, series: Series, spot: Spot) -> Ints:
    return _array(nodes, series, "completion", spot).reshape(-1, 2).T.astype(np.int64)


def read(nodes: Nodes, series: Series, spot: Spot) -> Chunk | None:
    """None if no replicate is finished. Raises `Damaged`."""
    finished, checksums = _record(nodes, series, spot)
    if not finished.any():
        return None
    # Only now, since a record vouches for data that was there before it.
    arrays = nodes.each(lambda name: _array(nodes, series, name, spot), series.variables)
    outcomes = {
        name: values.reshape(*series.chunk, *series.shape(name))
        for name, values in zip(series.variables, arrays, strict=True)
    }
    chunk = Chunk(finished, outcomes)
    if (_checksums(series, spot, chunk) != checksums).any():
        raise Damaged(f"{series.group}, chunk {series.index(spot)}, does not match its checksum")
    return chunk


def held(nodes: Nodes, series: Series, spot: Spot) -> Chunk:
    """Return what is sound of a chunk, which may be nothing."""
    try:
        return read(nodes, series, spot) or blank(series)
    except Damaged:
        return blank(series)


def finished(nodes: Nodes, series: Series, spot: Spot, *, verify: bool) -> Ints:
    """[scenario] how many of the chunk's replicates are finished. Raises `Damaged`."""
    if not verify:
        return np.asarray(_record(nodes, series, spot)[0])
    chunk = read(nodes, series, spot)
    return np.zeros(series.chunk[0], np.int64) if chunk is None else chunk.finished
