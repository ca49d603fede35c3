"""Everything that can be recorded about a replicate, declared once."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from scanlab.arrays import Array, Bools, Ints

Outcomes: TypeAlias = dict[str, Array]  # by variable; the first dimension is the replicate


class Variable(NamedTuple):
    dimensions: tuple[str, ...]  # after "replicate"
    dtype: str
    missing: float  # what a replicate not yet computed reads as
    meaning: str


VARIABLES = {
    "total": Variable((), "int32", -1, "cases in the data set"),
    "statistic": Variable(("rank",), "float64", math.nan, "test statistic; larger is stronger"),
    "zone": Variable(("rank",), "int32", -2, "step of the detected zone; -1 if there is none"),
    "members": Variable(("rank", "byte"), "uint8", 0, "detected regions, as numpy.packbits"),
    "p_value": Variable(("rank",), "float64", math.nan, "from a nested null; NaN at rank 1"),
    "nested_null": Variable(("rank",), "uint32", 0, "equal where that null is shared; 0 if none"),
    "membership": Variable(("region",), "float32", math.nan, "posterior probability of belonging"),
    "local_maximum": Variable(("region",), "float64", math.nan, "largest LLR through the region"),
}


def dimension_sizes(regions: int, ranks: int) -> dict[str, int]:
    return {"rank": ranks, "region": regions, "byte": -(-regions // 8)}


def packed(members: Bools) -> Ints:
    return np.packbits(members, axis=-1)
