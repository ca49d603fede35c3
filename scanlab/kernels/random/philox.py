"""Philox4x32-10 (Salmon et al. 2011): random words as a pure function of a key and a counter.

The key names a scenario. The counter is (block, phase, replicate's low half, high half), so
any replicate can be drawn without drawing those before it.
"""

from typing import Any

import numpy as np
from numpy import uint32, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.memory import in_pairs

# Words are made this many at a time, which keeps the loop wholly in vector instructions.
BATCH = 64
# The counts take their phases from 0 up, and never come near these.
NOISE_PHASE, CENTRE_PHASE = 1 << 31, (1 << 31) + 1
_HALF, _LOW = uint64(32), uint64(0xFFFFFFFF)


@inlined
def philox(block: Any, phase: Any, replicate: Any, key: Any) -> tuple[Any, Any]:
    """Four random words, in pairs. Each is the low half of a 64-bit number, whose high half is
    left to be anything: that is how vector instructions multiply."""
    a, b, c, d = uint64(block), uint64(phase), uint64(replicate), uint64(replicate) >> _HALF
    key_low, key_high = key, key >> _HALF
    for _ in range(10):
        from_a, from_c = (a & _LOW) * uint64(0xD2511F53), (c & _LOW) * uint64(0xCD9E8D57)
        a, b, c, d = from_c >> _HALF ^ b ^ key_low, from_c, from_a >> _HALF ^ d ^ key_high, from_a
        key_low, key_high = key_low + uint64(0x9E3779B9), key_high + uint64(0xBB67AE85)
    return a & _LOW | b << _HALF, c & _LOW | d << _HALF


@kernel
def fill_words(words: Ints, count: int, key: Any, replicate: int, phase: int) -> None:
    """Put the first `count` words of one phase of a replicate's stream into `words`."""
    pairs = in_pairs(words)
    # Two blocks at a time, so that one proceeds while the other waits for its products.
    for two in range((count + BATCH - 1) // BATCH * (BATCH // 8)):
        pairs[4 * two], pairs[4 * two + 1] = philox(2 * two, phase, replicate, key)
        pairs[4 * two + 2], pairs[4 * two + 3] = philox(2 * two + 1, phase, replicate, key)


def word_buffer(count: int) -> Ints:
    """Room for `fill_words` to write `count` words."""
    return np.empty((count // BATCH + 1) * BATCH, uint32)


@kernel
def _fill_fractions(key: Any, first: int, phase: int, fractions: Floats) -> None:
    for row in range(fractions.size):
        pair, _ = philox(0, phase, first + row, key)
        fractions[row] = ((pair & _LOW) + (pair >> uint64(43)) * 2.0**-21) * 2.0**-32


def fractions(key: int, replicates: range, phase: int) -> Floats:
    """One uniform value in [0, 1) for each replicate."""
    values = np.empty(len(replicates))
    _fill_fractions(uint64(key), replicates.start, phase, values)
    return values


@inlined
def scramble(value: Any) -> Any:
    """SplitMix64's finaliser: a bijection on 64 bits that looks random."""
    value = (value ^ (value >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> uint64(27))) * uint64(0x94D049BB133111EB)
    return value ^ (value >> uint64(31))


@kernel
def _fill_keys(keys: Ints) -> None:
    for region in range(keys.size):
        keys[region] = scramble(uint64(region + 1) * uint64(0x9E3779B97F4A7C15))


def region_keys(regions: int) -> Ints:
    """A fixed random 64-bit key per region. A sum of keys identifies a set of regions."""
    keys = np.empty(regions, uint64)
    _fill_keys(keys)
    return keys
