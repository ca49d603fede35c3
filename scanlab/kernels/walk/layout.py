"""Turns 64 data sets on their side, so that each region's counts form a row of lanes."""

from typing import Any, NamedTuple

from numpy import uint64

from scanlab.arrays import Ints
from scanlab.kernels.jit import inlined
from scanlab.kernels.lanes import LANES, aligned_rows, interleaved, load, store
from scanlab.kernels.walk.quiet import Quiet, within_stride

_LANES, _HALF = uint64(LANES), uint64(LANES // 2)


class Staging(NamedTuple):
    by_lane: Ints  # [lane, region] with zeros after the last region, to fill a tile of 64
    in_tiles: Ints  # [lane × tiles + tile, region in the tile] the same memory
    spare: Ints  # [64, lane]


def padded(regions: int) -> int:
    """Whole tiles, with at least one row that stays zero."""
    return (regions // LANES + 1) * LANES


def staging(regions: int, dtype: Any) -> Staging:
    in_tiles = aligned_rows(padded(regions), dtype)
    return Staging(in_tiles.reshape(LANES, -1), in_tiles, aligned_rows(LANES, dtype))


@inlined
def stage(quiet: Quiet, counts: Ints, staged: Ints) -> bool:
    """Narrow a data set's counts, less their deductions. Tell whether all are within the stride."""
    for region in range(counts.size):
        staged[region] = counts[region] - quiet.deducted[region]
    return within_stride(quiet, counts)


@inlined
def _shuffle(source: Ints, first: Any, spacing: Any, target: Ints, at: Any) -> None:
    """A perfect shuffle of 64 rows. Six of them make a transposition."""
    for row in range(_HALF):
        upper, lower = first + row * spacing, first + (row + _HALF) * spacing
        even, odd = interleaved(load(source, upper), load(source, lower))
        store(target, at + row + row, even)
        store(target, at + row + row + uint64(1), odd)


@inlined
def transpose(staged: Staging, table: Ints) -> None:
    """Into [region, lane]."""
    tiles, zero, one = uint64(len(table)) // _LANES, uint64(0), uint64(1)
    tile: Any
    for tile in range(tiles):
        source, first, spacing = staged.in_tiles, tile, tiles
        for _ in range(3):
            _shuffle(source, first, spacing, staged.spare, zero)
            _shuffle(staged.spare, zero, one, table, tile * _LANES)
            source, first, spacing = table, tile * _LANES, one
