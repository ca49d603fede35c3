"""Poisson and binomial counts whose parameters are used once, so that no table would pay.

A small mean is inverted term by term. A large one takes transformed rejection: Hörmann (1993),
Insurance: Mathematics and Economics 12:39–45, and Journal of Statistical Computation and
Simulation 46:101–110, whose constants these are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Ints
from scanlab.kernels.jit import apart, inlined
from scanlab.kernels.random.philox import fill_words, word_buffer

_WORDS = 128  # that are made at a time
_LARGE = 10.0  # the least mean for which the rejection methods hold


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
def uniform(stream: Stream) -> float:
    """Never 0 or 1."""
    place = stream.place
    if place[0] == _WORDS:
        fill_words(stream.words, _WORDS, stream.key, place[2], place[1])
        place[0], place[1] = 0, place[1] + 1
    place[0] += 1
    return float((stream.words[uint64(place[0] - 1)] + 0.5) * 2.0**-32)


@inlined
def poisson(stream: Stream, mean: float, chance_of_none: float) -> int:
    if mean >= _LARGE:
        return _large_poisson(stream, mean)
    left, chance, count = uniform(stream), chance_of_none, 0
    while left > chance:
        left -= chance
        count += 1
        chance *= mean / count
    return count


@apart
def _large_poisson(stream: Stream, mean: float) -> int:
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, surely = -0.059 + 0.02483 * b, 0.9277 - 3.6224 / (b - 2)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        count = math.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= surely:
            return count
        if count >= 0 and (margin >= 0.013 or v <= margin):
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
            if math.log(v * hat) <= count * math.log(mean) - mean - math.lgamma(count + 1.0):
                return count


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
