"""Philox4x32-10 (Salmon et al. 2011): random words as a pure function of a key and a counter.

The key names a scenario. The counter is (block, phase, replicate's low half, high half), so
any replicate can be drawn without drawing those before it.
"""

from typing import Any

import numpy as np
from numpy import uint32, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel

# Words are made this many at a time, which keeps the loop wholly in vector instructions.
BATCH = 64
# The counts take their phases from 0 up, and never come near these.
NOISE_PHASE, CENTRE_PHASE = 1 << 31, (1 << 31) + 1


@inlined
def _halves(value: Any) -> tuple[Any, Any]:
    return uint32(value), uint32(value >> uint64(32))


@inlined
def philox(counter: tuple[Any, ...], key: Any) -> tuple[Any, ...]:
    """Four random 32-bit words from four words of counter and a 64-bit key."""
    a, b, c, d = counter
    key_low, key_high = _halves(key)
    for _ in range(10):
        a_low, a_high = _halves(uint64(a) * uint64(0xD2511F53))
        c_low, c_high = _halves(uint64(c) * uint64(0xCD9E8D57))
        a, b, c, d = uint32(c_high ^ b ^ key_low), c_low, uint32(a_high ^ d ^ key_high), a_low
        key_low, key_high = uint32(key_low + 0x9E3779B9), uint32(key_high + 0xBB67AE85)
    return a, b, c, d


@kernel
def fill_words(words: Ints, count: int, key: Any, replicate: int, phase: int) -> None:
    """Put the first `count` words of one phase of a replicate's stream into `words`."""
    low, high = _halves(uint64(replicate))
    for block in range((count + BATCH - 1) // BATCH * (BATCH // 4)):
        a, b, c, d = philox((uint32(block), uint32(phase), low, high), key)
        words[4 * block] = a
        words[4 * block + 1] = b
        words[4 * block + 2] = c
        words[4 * block + 3] = d


def word_buffer(count: int) -> Ints:
    """Room for `fill_words` to write `count` words."""
    return np.empty(count + BATCH, uint32)


@kernel
def _fill_fractions(key: Any, first: int, phase: int, fractions: Floats) -> None:
    for row in range(fractions.size):
        low, high = _halves(uint64(first + row))
        a, b, _, _ = philox((uint32(0), uint32(phase), low, high), key)
        fractions[row] = (a + (b >> uint32(11)) * 2.0**-21) * 2.0**-32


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
