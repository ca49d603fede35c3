"""Draws data sets: a count of cases per region.

Independent counts take one table look-up per region. A fixed total starts from independent
counts that aim a little short of it, and places the remaining cases one by one. Given their
sum, independent Poisson counts are multinomial and binomial ones hypergeometric, so the result
is exactly what placing every case one by one would give.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import as_int, inlined, kernel
from scanlab.kernels.random import alias
from scanlab.kernels.random.alias import AliasTables
from scanlab.kernels.random.philox import fill_words, word_buffer

_VARIES = -1
_NOTHING = np.empty(0)
_WORDS_A_PHASE = 1024


class Sampler(NamedTuple):
    regions: int
    total: int  # or _VARIES
    independent: AliasTables  # a table per region, or none
    placing: AliasTables  # the region in which one more case falls
    people: Floats  # [region] when a person can be a case only once; otherwise empty


def independent_poisson(means: Floats) -> Sampler:
    return Sampler(means.size, _VARIES, alias.poisson(means), alias.poisson(_NOTHING), _NOTHING)


def independent_binomial(people: Floats, risks: Floats) -> Sampler:
    return Sampler(
        people.size, _VARIES, alias.binomial(people, risks), alias.poisson(_NOTHING), _NOTHING
    )


def _head_start(total: int, regions: int) -> float:
    """The expected sum of the independent counts: 7% of the time they overshoot the total."""
    return max(total - 1.5 * math.sqrt(total), 0.0) if total > 1.5 * regions else 0.0


def multinomial(total: int, weights: Floats) -> Sampler:
    ahead = _head_start(total, weights.size)
    means = weights * (ahead / math.fsum(weights)) if ahead else _NOTHING
    return Sampler(weights.size, total, alias.poisson(means), alias.categorical(weights), _NOTHING)


def without_replacement(total: int, people: Floats, risks: Floats) -> Sampler:
    """People become cases one after another, with chances proportional to their risks."""
    # With unequal risks the order of the draws matters, so no head start is exact.
    ahead = _head_start(total, people.size) if np.ptp(risks) == 0 else 0.0
    trials = people if ahead else _NOTHING
    independent = alias.binomial(trials, np.full(trials.size, ahead / math.fsum(people)))
    return Sampler(people.size, total, independent, alias.categorical(people * risks), people)


@inlined
def _place(sampler: Sampler, words: Ints, spare: Ints, counts: Ints) -> int:
    # Drawn first: on some processors no load may pass a store whose address is still unknown.
    alias.draw_many(sampler.placing, words, spare)
    for region in words:
        counts[region] += 1
    return words.size


@inlined
def _place_on_new_people(sampler: Sampler, words: Ints, counts: Ints) -> int:
    """One word picks a region and the next a person in it, who may be a case already."""
    placed = 0
    for pair in range(words.size // 2):
        region = alias.draw(sampler.placing, 0, words[2 * pair])
        if words[2 * pair + 1] * 2.0**-32 * sampler.people[region] >= counts[region]:
            counts[region] += 1
            placed += 1
    return placed


@inlined
def _draw_data_set(
    sampler: Sampler, key: Any, replicate: int, words: Ints, spare: Ints, counts: Ints
) -> None:
    phase, drawn = as_int(0), as_int(0)
    while sampler.independent.start.size:
        fill_words(words, counts.size, key, replicate, phase)
        phase += 1
        drawn = as_int(alias.draw_from_each(sampler.independent, words, spare, counts))
        if sampler.total == _VARIES or drawn <= sampler.total:
            break
    words_a_case = 2 if sampler.people.size else 1
    while drawn < sampler.total:
        needed = min(words_a_case * (sampler.total - drawn), _WORDS_A_PHASE)
        fill_words(words, needed, key, replicate, phase)
        phase += 1
        if sampler.people.size:
            drawn += _place_on_new_people(sampler, words[:needed], counts)
        else:
            drawn += _place(sampler, words[:needed], spare, counts)


@kernel
def _draw_data_sets(
    sampler: Sampler, key: Any, first: int, words: Ints, spare: Ints, counts: Ints
) -> None:
    for row in range(counts.shape[0]):
        _draw_data_set(sampler, key, first + row, words, spare, counts[row])


def draw(sampler: Sampler, key: int, replicates: range) -> Ints:
    """Counts as [replicate, region]. Each row depends on the key and its own index alone."""
    make = np.empty if sampler.independent.start.size else np.zeros
    counts = make((len(replicates), sampler.regions), np.int32)
    room = max(sampler.regions, _WORDS_A_PHASE)
    words, spare = word_buffer(room), word_buffer(room)
    _draw_data_sets(sampler, uint64(key), replicates.start, words, spare, counts)
    return counts
