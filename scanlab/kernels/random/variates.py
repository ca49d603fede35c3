"""Poisson and binomial counts whose parameters are used once, so that no table of their own pays.

Poisson counts add up, so a mean is taken digit by digit, and each digit has a table that is made
once: sixteenths up to 16, sixteens up to 4,096, and then powers of two. What is left below a
sixteenth is laid end to end over all the regions, and a Poisson process runs along that line.

A binomial count with a small mean is inverted term by term. A large one takes transformed
rejection: Hörmann (1993), Journal of Statistical Computation and Simulation 46:101–110.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import apart, inlined
from scanlab.kernels.random import alias
from scanlab.kernels.random.alias import AliasTables
from scanlab.kernels.random.philox import fill_words, word_buffer

_WORDS = 64  # that are made at a time
_DIGITS = 256
_LARGE = 10.0  # the least mean for which the rejection method holds


class Stream(NamedTuple):
    """One replicate's words, read in order."""

    key: Any
    words: Ints
    place: Ints  # the next word, the next phase, and the replicate


def stream_for(key: int) -> Stream:
    return Stream(uint64(key), word_buffer(_WORDS), np.zeros(3, np.int64))


@inlined
def start(stream: Stream, replicate: int) -> None:
    stream.place[0], stream.place[1], stream.place[2] = _WORDS, 0, replicate


@inlined
def fill(stream: Stream, words: Ints, count: int) -> None:
    """With the next phase."""
    fill_words(words, count, stream.key, stream.place[2], stream.place[1])
    stream.place[1] += 1


@inlined
def _word(stream: Stream) -> Any:
    if stream.place[0] == _WORDS:
        fill(stream, stream.words, _WORDS)
        stream.place[0] = 0
    stream.place[0] += 1
    return stream.words[uint64(stream.place[0] - 1)]


@inlined
def fraction(word: Any) -> float:
    """Never 0 or 1."""
    return float((word + 0.5) * 2.0**-32)


@inlined
def uniform(stream: Stream) -> float:
    return fraction(_word(stream))


@cache
def digit_tables() -> AliasTables:
    digits = np.arange(_DIGITS)
    return alias.poisson(np.concatenate([digits / 16, digits * 16, 4096 * 2.0 ** np.arange(16)]))


@inlined
def poisson(stream: Stream, tables: AliasTables, means: Floats, words: Ints, counts: Ints) -> int:
    """Fill in independent counts, and return their sum. `means` is used up."""
    fill(stream, words, counts.size)
    for region in range(counts.size):
        sixteenths = int64(means[region] * 16)
        means[region] -= sixteenths / 16
        counts[region] = alias.draw(tables, uint64(sixteenths % _DIGITS), words[region])
        if sixteenths >= _DIGITS:
            counts[region] += _of_higher_digits(stream, tables, sixteenths // _DIGITS)
    drawn, to_next = 0, -math.log(uniform(stream))
    for region in range(counts.size):
        to_next -= means[region]
        while to_next < 0:
            counts[region] += 1
            to_next -= math.log(uniform(stream))
        drawn += counts[region]
    return drawn


@inlined
def _of_higher_digits(stream: Stream, tables: AliasTables, sixteens: Any) -> int:
    count = int64(alias.draw(tables, uint64(_DIGITS + sixteens % _DIGITS), _word(stream)))
    table, bits = 2 * _DIGITS, sixteens // _DIGITS
    while bits:
        if bits & 1:
            count += int64(alias.draw(tables, uint64(table), _word(stream)))
        table, bits = table + 1, bits >> 1
    return int(count)


@inlined
def binomial(stream: Stream, trials: float, chance: float) -> int:
    rarer = min(chance, 1 - chance)
    if trials * rarer >= _LARGE:
        count = _large_binomial(stream, trials, rarer)
    else:
        count = _small_binomial(stream, trials, rarer)
    return count if chance <= 0.5 else int(trials) - count


@inlined
def _small_binomial(stream: Stream, trials: float, p: float) -> int:
    left, chance, odds, count = uniform(stream), math.exp(trials * math.log1p(-p)), p / (1 - p), 0
    while left > chance and count < trials:
        left -= chance
        chance *= odds * (trials - count) / (count + 1)
        count += 1
    return count


@apart
def _large_binomial(stream: Stream, trials: float, p: float) -> int:
    deviation = math.sqrt(trials * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    a, surely = -0.0873 + 0.0248 * b + 0.01 * p, 0.92 - 4.2 / b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        count = math.floor((2 * a / margin + b) * u + trials * p + 0.5)
        if 0 <= count <= trials:
            if margin >= 0.07 and v <= surely:
                return count
            hat = (2.83 + 5.1 / b) * deviation / (a / margin**2 + b)
            if math.log(v * hat) <= _log_ratio_to_mode(trials, p, count):
                return count


@inlined
def _log_ratio_to_mode(trials: float, p: float, count: int) -> float:
    mode = math.floor((trials + 1) * p)
    at_mode = math.lgamma(mode + 1.0) + math.lgamma(trials - mode + 1)
    at_count = math.lgamma(count + 1.0) + math.lgamma(trials - count + 1)
    return at_mode - at_count + (count - mode) * math.log(p / (1 - p))
