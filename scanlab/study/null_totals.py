"""The totals at which the null is simulated, for trials whose own total varies.

They start from a fixed lattice, so that adding a scenario to a study changes no other's critical
values. Between two of these a method's critical values are interpolated, unless its statistic is
found to be discrete at either: then each total between them gets a null of its own.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

# Small totals are all there, because their critical values always jump about.
_STEPS = (100, 125, 150, 200, 250, 300, 400, 500, 600, 800)
_LATTICE = np.array(
    [*range(30), *range(30, 100, 10), *(step * 10**power for power in range(7) for step in _STEPS)]
)


def _span(mean: float) -> tuple[float, float]:
    """All but 1 in 100,000 totals lie within this."""
    reach = 4.5 * math.sqrt(mean)
    return max(mean - reach, 0), mean + reach + 3


def likely(mean: float) -> range:
    least, most = _span(mean)
    return range(math.floor(least), math.ceil(most) + 1)


def around(mean: float) -> tuple[int, ...]:
    """The lattice's totals that enclose the likely ones."""
    least, most = _span(mean)
    first, last = (
        np.searchsorted(_LATTICE, least, side="right") - 1,
        np.searchsorted(_LATTICE, most),
    )
    return tuple(_LATTICE[first : last + 1].tolist())


def between(fewest: int, most: int) -> tuple[int, ...]:
    """These two, and the lattice's totals between them."""
    inner = _LATTICE[(fewest < _LATTICE) & (most > _LATTICE)].tolist()
    return tuple(sorted({fewest, *inner, most}))


def covering(occurring: Sequence[int], listed: Sequence[int], most: float) -> tuple[int, ...]:
    """For totals that have been seen: those next to them on the lattice, or themselves if they are
    no more. Any that a study has `listed` serve as far as they reach.

    >>> covering([33, 41, 42, 44], [], 1e9), covering([33, 600], [], 1e9)
    ((30, 40, 50), (33, 600))
    >>> covering([33, 41, 42, 44], [40, 45], 1e9)
    (33, 40, 45)
    """
    seen = np.asarray(occurring, np.int64)
    if listed:
        seen = seen[(seen < min(listed)) | (seen > max(listed))]
    places = np.append(
        np.searchsorted(_LATTICE, seen, "right") - 1, np.searchsorted(_LATTICE, seen)
    )
    beside = np.unique(np.minimum(_LATTICE[places], most)).astype(np.int64)
    return tuple(sorted({*listed, *(beside if beside.size < seen.size else seen).tolist()}))


def gaps(totals: Iterable[int]) -> list[tuple[int, int]]:
    """The neighbours that have other totals between them.

    >>> gaps([28, 29, 30, 40])
    [(30, 40)]
    """
    return [(low, high) for low, high in pairwise(totals) if high > low + 1]


def refined(
    totals: tuple[int, ...], occurring: Sequence[int], discrete: Mapping[int, bool]
) -> tuple[int, ...]:
    """With the totals that occur in each gap that has a discrete statistic at either end.

    >>> refined((30, 40, 50), range(38, 43), {30: True, 40: False, 50: False})
    (30, 38, 39, 40, 50)
    """
    found, candidates = set(totals), np.asarray(occurring)
    for low, high in gaps(totals):
        if discrete[low] or discrete[high]:
            found.update(candidates[(low < candidates) & (candidates < high)].tolist())
    return tuple(sorted(found))
