"""SaTScan's order among zones that score the same."""

import numpy as np

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.likelihood import TIE


def ranked(scores: Floats, sizes: Ints, centres: Array) -> Ints:
    """The best first. Of equals the smaller, and then that whose centre's id is first as text."""
    order = np.argsort(-scores, kind="stable")
    rank = np.cumsum(np.diff(scores[order], prepend=scores[order][:1]) < -TIE)
    return order[np.lexsort((centres[order], sizes[order], rank))]
