"""Checks counts that scanlab did not draw."""

import numpy as np

from scanlab.arrays import Array
from scanlab.generators.keys import MOST_CASES
from scanlab.maps.map import Map


def first_problem(counts: Array, map: Map, *, bernoulli: bool, first: int = 0) -> str | None:
    """In data sets as [replicate, region], of which the first has this index."""
    with np.errstate(invalid="ignore"):
        whole = (
            True
            if counts.dtype.kind in "iu"
            else np.isfinite(counts) & (np.floor(counts) == counts)
        )
        problems = {
            "a count is not a whole number from 0 up": ~((counts >= 0) & whole),
            "there are cases but no population": (counts > 0) & (map.baseline == 0),
            "there are more cases than people": bernoulli and counts > map.baseline,
        }
    for problem, wrong in problems.items():
        if np.any(wrong):
            row, region = np.argwhere(wrong)[0]
            where = f"replicate {first + row}, region {map.ids[region]!r}"
            return f"{problem} in {where}: {counts[row, region]:g}."
    for row in np.flatnonzero(counts.sum(axis=1, dtype=float) > MOST_CASES):
        return f"replicate {first + row} has more than the limit of {MOST_CASES:,} cases."
    return None
