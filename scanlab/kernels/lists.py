"""`Lists`: a list of regions for each region, in a form that kernels can take."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scanlab.arrays import Array, Ints
from scanlab.kernels.jit import inlined


class Lists(NamedTuple):
    regions: Ints  # end to end
    start: Ints  # [region + 1]


def end_to_end(name: str, lists: Sequence[Ints]) -> dict[str, Array]:
    """As they are stored."""
    starts = np.cumsum([0, *map(len, lists)])
    return {name: np.concatenate(lists, dtype=np.int32), f"{name}_start": starts}


def lists_in(arrays: Mapping[str, Array], name: str) -> Lists:
    """None at all, if the arrays lack them."""
    regions = np.array(arrays.get(name, ()), np.uint32)  # an index with no sign needs no check
    return Lists(regions, np.array(arrays.get(f"{name}_start", [0]), np.int64))


@inlined
def span(lists: Lists, region: int) -> slice:
    """Of the region's own list."""
    return slice(lists.start[region], lists.start[region + 1])
