"""Standard normal values, one from each random word, by inverting the distribution function.

A word gives a sign and a tail probability. As in a floating-point number, each power of two of
that probability is cut into 256 pieces, and on each the inverse is a parabola, to within 10⁻⁹.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy import int64, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.random.philox import NOISE_PHASE, fill_words, word_buffer

_FRACTION_BITS = 52 - 8
_FIRST_PIECE = 1022 << 8  # that of one half


@cache
def _parabolas() -> Floats:
    """[piece, power]"""
    from scipy.special import ndtri

    octave, piece = np.divmod(np.arange(32 * 256), 256)
    start, middle, end = (
        ndtri(np.ldexp(1 + (piece + way) / 256, octave - 33)) for way in (0, 0.5, 1)
    )
    return np.column_stack([start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle])


@inlined
def _normal(parabolas: Floats, word: Any) -> float:
    bits = np.float64((int64(word) >> 1) + 0.5).view(np.int64)
    piece = uint64((bits >> _FRACTION_BITS) - _FIRST_PIECE)
    way = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
    value = parabolas[piece, 0] + way * (parabolas[piece, 1] + way * parabolas[piece, 2])
    return float(value * (1 - 2 * (int64(word) & 1)))


@kernel
def _fill_normals(parabolas: Floats, key: Any, first: int, words: Ints, values: Floats) -> None:
    for row in range(values.shape[0]):
        fill_words(words, values.shape[1], key, first + row, NOISE_PHASE)
        for place in range(values.shape[1]):
            values[row, place] = _normal(parabolas, words[place])


def normals(key: int, replicates: range, count: int) -> Floats:
    """[replicate, count]. Each row depends on the key and its own index alone."""
    values = np.empty((len(replicates), count))
    _fill_normals(_parabolas(), uint64(key), replicates.start, word_buffer(count), values)
    return values
