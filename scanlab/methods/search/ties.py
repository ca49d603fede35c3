"""The order among zones that score the same."""

from typing import Any

import numpy as np

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.likelihood import TIE, cast_lots


def ranked(scores: Floats, sizes: Ints, centres: Array) -> Ints:
    """SaTScan's: the best first; of equals the smaller, then that whose centre's id is first."""
    order = np.argsort(-scores, kind="stable")
    rank = np.cumsum(np.diff(scores[order], prepend=scores[order][:1]) < -TIE)
    return order[np.lexsort((centres[order], sizes[order], rank))]


def by_lot(sizes: Ints, keys: Ints, salt: Any) -> int:
    """Which of these wins by our own rule, that of `kernels.likelihood.beats`."""
    lots = np.empty_like(keys)
    cast_lots(keys, salt, lots)
    return int(np.lexsort((lots, sizes))[0])
