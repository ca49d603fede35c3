"""Walker's alias tables, in integers: one random word gives one draw from any distribution.

Probabilities are rounded to multiples of 2⁻³². Only +, ×, ÷ and √ are used, which every
processor rounds alike, so the tables and the draws are the same everywhere.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32

from scanlab.arrays import Array, Floats, Ints
from scanlab.kernels.jit import inlined, kernel

_WORDS = 1 << 32


class AliasTables(NamedTuple):
    """Several distributions over whole numbers, laid end to end."""

    start: Ints  # [table] its first column
    shift: Ints  # [table] a word, shifted right by this, is a column
    least: Ints  # [table] the value of its first column
    # [column] in the leading bits its alias, and in the rest the word at which it turns to that
    columns: Ints


@inlined
def _chosen(word: Any, column: Any, shift: Any) -> Any:
    """The word's own column, or that column's alias."""
    shift &= uint32(31)  # which it is anyway: 32-bit instructions will do
    rest = uint32((uint32(1) << shift) - uint32(1))
    # A mask, all ones below the turning point: a branch here would be a coin toss.
    below = uint32(int32((word & rest) - (column & rest)) >> 31)
    return uint32(uint32(column ^ ((word ^ column) & below)) >> shift)


@inlined
def _place_of_column(tables: AliasTables, table: Any, word: Any) -> Any:
    return uint32(tables.start[table] + uint32(word >> (tables.shift[table] & uint32(31))))


@inlined
def draw(tables: AliasTables, table: Any, word: Any) -> Any:
    column = tables.columns[_place_of_column(tables, table, word)]
    return uint32(tables.least[table] + _chosen(word, column, tables.shift[table]))


@inlined
def draw_many(tables: AliasTables, words: Ints, spare: Ints) -> None:
    """Replace each word by its draw from the first table.

    In a loop of their own the choices are vectorised. Beside the look-ups they may become branches.
    """
    shift, least = tables.shift[0] & uint32(31), tables.least[0]
    for place in range(words.size):
        spare[place] = tables.columns[uint32(words[place] >> shift)]
    for place in range(words.size):
        words[place] = least + _chosen(words[place], spare[place], shift)


@inlined
def draw_from_each(tables: AliasTables, words: Ints, spare: Ints, values: Ints) -> int:
    """Returns their sum. Only the look-ups cannot be vectorised, so they have a loop alone."""
    for table in range(values.size):
        spare[table] = _place_of_column(tables, table, words[table])
    for table in range(values.size):
        spare[table] = tables.columns[spare[table]]
    total = uint32(0)
    for table in range(values.size):
        value = tables.least[table] + _chosen(words[table], spare[table], tables.shift[table])
        values[table], total = value, uint32(total + value)
    return int(total)


@inlined
def _round_to_words(weights: Floats, words: Ints) -> None:
    """Share out the 2³² words. Rounding the running sum keeps every error below one word."""
    total = 0.0
    for weight in weights:
        total += weight
    running, given = 0.0, 0
    for value in range(weights.size):
        running += weights[value]
        words[value] = int(running / total * _WORDS + 0.5) - given
        given += words[value]


@inlined
def _pair_columns(words: Ints, pending: Ints, columns: Ints) -> None:
    """Fill up each short column from a tall one, until all are level."""
    size = words.size
    level = _WORDS // size
    shorts, talls = 0, size  # two stacks, one at each end of `pending`
    for value in range(size):
        columns[value] = value * level
        if words[value] < level:
            pending[shorts] = value
            shorts += 1
        else:
            talls -= 1
            pending[talls] = value
    while shorts:
        short, tall = pending[shorts - 1], pending[talls]
        columns[short] = tall * level + words[short]
        words[tall] -= level - words[short]
        if words[tall] < level:
            pending[shorts - 1] = tall
            talls += 1
        else:
            shorts -= 1


@kernel
def _fill_tables(weights: Floats, edges: Ints, words: Ints, pending: Ints, columns: Ints) -> None:
    for table in range(edges.size - 1):
        start, stop = edges[table], edges[table + 1]
        _round_to_words(weights[start:stop], words[: stop - start])
        _pair_columns(words[: stop - start], pending, columns[start:stop])


@kernel
def _fill_count_weights(
    modes: Ints, limits: Floats, rates: Floats, least: Ints, edges: Ints, weights: Floats
) -> None:
    """Poisson or binomial probabilities relative to the mode, by P(k + 1) / P(k)."""
    for table in range(modes.size):
        row, first = weights[edges[table] : edges[table + 1]], least[table]
        row[modes[table] - first] = 1.0
        for k in range(modes[table], first + row.size - 1):
            row[k + 1 - first] = row[k - first] * _next_ratio(k, limits[table], rates[table])
        for k in range(modes[table] - 1, first - 1, -1):
            row[k - first] = row[k + 1 - first] / _next_ratio(k, limits[table], rates[table])


@inlined
def _next_ratio(k: int, trials: float, rate: float) -> float:
    if k >= trials:
        return 0.0
    if trials == np.inf:
        return rate / (k + 1)
    return (trials - k) * rate / ((k + 1) * (1 - rate))


def _edges(sizes: Array) -> Ints:
    """Where each table begins and ends, once padded to a power of two."""
    bits = np.frexp(np.maximum(sizes, 2) - 1.0)[1].astype(np.int64)
    return np.concatenate([[0], np.cumsum(1 << bits)])


def _build(weights: Floats, edges: Ints, least: Ints) -> AliasTables:
    sizes = np.diff(edges)
    columns = np.empty(weights.size, uint32)
    words, pending = np.empty((2, sizes.max(initial=0)), np.int64)
    _fill_tables(weights, edges, words, pending, columns)
    shift = 33 - np.frexp(sizes)[1]
    return AliasTables(
        edges[:-1].astype(uint32), shift.astype(uint32), least.astype(uint32), columns
    )


def categorical(weights: Floats) -> AliasTables:
    """One table, that draws an index with probability proportional to its weight."""
    edges = _edges(np.array([weights.size]))
    return _build(np.pad(weights, (0, edges[1] - weights.size)), edges, np.zeros(1, np.int64))


def _count_tables(means: Floats, trials: Floats, rates: Floats) -> AliasTables:
    # Less than 2⁻³⁴ of the probability lies beyond these ends.
    reach = 6.5 * np.sqrt(means)
    least = np.maximum(means - reach - 1, 0).astype(np.int64)
    edges = _edges(np.ceil(means + reach + 9) - least + 1)
    weights = np.empty(edges[-1])
    _fill_count_weights(means.astype(np.int64), trials, rates, least, edges, weights)
    return _build(weights, edges, least)


def poisson(means: Floats) -> AliasTables:
    """A table per region, of Poisson counts."""
    return _count_tables(means, np.full(means.size, np.inf), means)


def binomial(trials: Floats, probabilities: Floats) -> AliasTables:
    """A table per region, of binomial counts."""
    return _count_tables(trials * probabilities, trials, probabilities)
