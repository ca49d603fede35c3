"""Everything that can be recorded about a replicate, declared once."""

import math
from typing import NamedTuple, TypeAlias

from scanlab.arrays import Array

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
}


def dimension_sizes(regions: int, ranks: int) -> dict[str, int]:
    return {"rank": ranks, "region": regions, "byte": -(-regions // 8)}
