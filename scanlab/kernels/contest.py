"""Keeps the best zone of each data set, for searches whose zones are in no list.

Of equal scores the zone with fewer regions wins, and then a lot decides. The lot is cast from the
zone's regions and the data, so no part of the map is favoured.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.jit import inlined
from scanlab.kernels.likelihood import TIE
from scanlab.kernels.random.philox import scramble


class Best(NamedTuple):
    """By data set."""

    score: Floats
    size: Ints  # 0 while there is none
    lot: Ints
    centre: Ints  # -1 where the zone has none
    members: Bools  # [data set, region]


def none_yet(rows: int, regions: int) -> Best:
    size, lot = np.zeros(rows, np.int64), np.zeros(rows, uint64)
    return Best(np.full(rows, -np.inf), size, lot, size - 1, np.zeros((rows, regions), bool))


class DataSet(NamedTuple):
    row: int
    counts: Floats  # [region]
    total: float
    salt: Any


@inlined
def data_set(counts: Floats, row: int, keys: Ints) -> DataSet:
    own, total, salt = counts[row], 0.0, uint64(0)
    for region in range(keys.size):
        total += own[region]
        salt += uint64(int(own[region])) * keys[region]
    return DataSet(row, own, total, salt)


@inlined
def lot_of(key: Any, data: DataSet) -> Any:
    """`key` is the sum of the keys of a zone's regions. The lesser lot wins."""
    return scramble(key ^ data.salt)


@inlined
def takes_the_lead(best: Best, data: DataSet, score: float, size: int, key: Any) -> bool:
    """If it does, the caller is left to `crown` it."""
    row = data.row
    if score < best.score[row] - TIE:
        return False
    lot = lot_of(key, data)
    if score <= best.score[row] + TIE and (size, lot) >= (best.size[row], best.lot[row]):
        return False
    best.score[row], best.size[row], best.lot[row] = score, size, lot
    return True


@inlined
def crown(best: Best, data: DataSet, regions: Ints, centre: int) -> None:
    """The leading zone is the first of these regions."""
    best.centre[data.row] = centre
    members = best.members[data.row]
    for region in range(members.size):
        members[region] = False
    for region in regions[: best.size[data.row]]:
        members[uint64(region)] = True
