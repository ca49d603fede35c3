"""What any method may record about a replicate."""

import math
from typing import TypeAlias

import numpy as np

from scanlab.arrays import Array, Bools, Ints, Variable

Outcomes: TypeAlias = dict[str, Array]  # by variable; the first dimension is the replicate


COMMON = {
    "statistic": Variable(("rank",), "float64", math.nan, "test statistic; larger is stronger"),
    "zone": Variable(("rank",), "int32", -2, "step of the detected zone; -1 if there is none"),
    "members": Variable(("rank", "byte"), "uint8", 0, "detected regions, as numpy.packbits"),
    "p_value": Variable(("rank",), "float64", math.nan, "from a nested null; NaN at rank 1"),
    "nested_null": Variable(("rank",), "uint32", 0, "equal where that null is shared; 0 if none"),
}


def dimension_sizes(regions: int, ranks: int) -> dict[str, int]:
    return {"rank": ranks, "region": regions, "byte": -(-regions // 8)}


def packed(members: Bools) -> Ints:
    return np.packbits(members, axis=-1)


def unpacked(members: Array, regions: int) -> Bools:
    return np.unpackbits(members, axis=-1, count=regions).view(bool)
