"""The generator, the alias tables and the samplers."""

import zlib

import numba
import numpy as np
import pytest
from scipy import stats

from scanlab.kernels.random import alias, samplers
from scanlab.kernels.random.philox import fill_words, philox, word_buffer
from tests import reference

LEVEL = 1e-4  # of each goodness-of-fit test

# The known-answer vectors published with Random123.
KNOWN = [
    ([0, 0, 0, 0], [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def test_philox_gives_the_published_answers():
    compiled = numba.njit(lambda *arguments: philox(*arguments))
    for counter, key, words in KNOWN:
        assert reference.philox(counter, key) == words
        replicate, key = np.array([counter[2:], key], np.uint32).view(np.uint64).ravel()
        pairs = np.array(compiled(*counter[:2], replicate, key), np.uint64)
        assert pairs.view(np.uint32).tolist() == words


def test_a_stream_is_philox_of_block_phase_and_replicate():
    words = word_buffer(100)
    fill_words(words, 100, np.uint64(7 << 32 | 5), 3 << 32 | 11, 2)
    expected = [word for block in range(25) for word in reference.philox([block, 2, 11, 3], [5, 7])]
    assert words[:100].tolist() == expected


def table_probabilities(tables):
    """What the first table really draws, by counting the words that give each value."""
    size = 2 ** (32 - int(tables.shift[0]))
    level = 2**32 // size
    words = np.zeros(size, np.int64)
    for column, entry in enumerate(tables.columns[:size].tolist()):
        other, own = divmod(entry, level)
        words[column] += own
        words[other] += level - own
    return int(tables.least[0]) + np.arange(size), words / 2**32


@pytest.mark.parametrize("mean", [0, 1e-6, 0.3, 1, 2.45, 30, 999.5, 4e6])
def test_poisson_tables_are_exact_to_a_word(mean):
    values, probabilities = table_probabilities(alias.poisson(np.array([float(mean)])))
    assert np.abs(probabilities - stats.poisson.pmf(values, mean)).max() < 1.1 * 2**-32
    assert stats.poisson.cdf(values[0] - 1, mean) + stats.poisson.sf(values[-1], mean) < 2**-32


@pytest.mark.parametrize(("trials", "p"), [(0, 0.2), (3, 1.0), (5, 0.0), (40, 0.93), (1e6, 2e-5)])
def test_binomial_tables_are_exact_to_a_word(trials, p):
    values, probabilities = table_probabilities(
        alias.binomial(np.array([float(trials)]), np.array([p]))
    )
    assert np.abs(probabilities - stats.binom.pmf(values, trials, p)).max() < 1.1 * 2**-32


def test_a_region_of_no_weight_is_never_drawn():
    weights = np.array([0, 3, 0, 1e-3, 5, 0, 0.0])
    probabilities = table_probabilities(alias.categorical(weights))[1]
    assert np.abs(probabilities[:7] - weights / weights.sum()).max() <= 2**-32
    assert not probabilities[[0, 2, 5, 6, 7]].any()


def fit(rows, probability):
    """The p-value of Pearson's test of whole rows, with the rare ones pooled."""
    seen, observed = np.unique(rows, axis=0, return_counts=True)
    expected = len(rows) * probability(seen)
    common = expected >= 10
    observed, expected = observed[common], expected[common]
    if len(rows) - expected.sum() > 1e-6:
        observed = np.append(observed, len(rows) - observed.sum())
        expected = np.append(expected, len(rows) - expected.sum())
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize("total", [1, 4, 6, 25])  # with and without a head start
def test_fixed_totals_are_jointly_multinomial(total):
    weights = np.array([1.0, 2.5, 6.0])
    counts = samplers.draw(samplers.multinomial(total, weights), 1, range(100_000))
    assert (counts.sum(axis=1) == total).all()
    assert fit(counts, stats.multinomial(total, weights / weights.sum()).pmf) > LEVEL


@pytest.mark.parametrize("total", [0, 200, 600, 60_000, 5_000_000])
def test_many_regions_have_the_multinomial_spread(total):
    weights = np.random.default_rng(1).uniform(1, 3, 245)
    counts = samplers.draw(samplers.multinomial(total, weights), 2, range(5000))
    assert (counts.sum(axis=1) == total).all()
    if total:
        shares = weights / weights.sum()
        assert stats.chisquare(counts.sum(axis=0), 5000 * total * shares).pvalue > LEVEL
        half = stats.binom(total, shares[:120].sum())
        width = 1 + int(half.std() / 4)
        bins = counts[:, :120].sum(axis=1) // width
        assert fit(bins, lambda k: half.cdf((k + 1) * width - 1) - half.cdf(k * width - 1)) > LEVEL


def test_independent_counts_are_jointly_poisson():
    means = np.array([0.2, 0, 3.0, 11.0])
    counts = samplers.draw(samplers.independent_poisson(means), 3, range(100_000))
    assert fit(counts, lambda rows: stats.poisson.pmf(rows, means).prod(axis=1)) > LEVEL


def test_independent_people_are_jointly_binomial():
    people, risks = np.array([4.0, 0, 30, 2]), np.array([0.5, 0.1, 0.1, 1])
    counts = samplers.draw(samplers.independent_binomial(people, risks), 4, range(100_000))
    assert fit(counts, lambda rows: stats.binom.pmf(rows, people, risks).prod(axis=1)) > LEVEL


@pytest.mark.parametrize("total", [3, 14, 27])
def test_cases_without_replacement_are_hypergeometric(total):
    people = np.array([2, 9, 19])
    counts = samplers.draw(
        samplers.without_replacement(total, people * 1.0, np.ones(3)), 5, range(100_000)
    )
    assert fit(counts, stats.multivariate_hypergeom(people, total).pmf) > LEVEL


def test_unequal_risks_without_replacement_follow_wallenius():
    sampler = samplers.without_replacement(15, np.array([10.0, 25]), np.array([3.0, 1]))
    counts = samplers.draw(sampler, 6, range(100_000))
    assert fit(counts[:, 0], stats.nchypergeom_wallenius(35, 10, 15, 3).pmf) > LEVEL


def test_a_replicate_depends_only_on_its_key_and_index():
    sampler = samplers.multinomial(600, np.arange(1.0, 50))
    whole = samplers.draw(sampler, 9, range(200))
    assert np.array_equal(samplers.draw(sampler, 9, range(77, 131)), whole[77:131])
    assert not np.array_equal(samplers.draw(sampler, 10, range(200)), whole)
    assert not np.array_equal(samplers.draw(sampler, 9, range(2**32, 2**32 + 200)), whole)


def test_the_draws_never_change():
    """Stores are resumed by later releases, which must draw the same data sets."""
    weights = np.arange(1.0, 21)
    pinned = [
        samplers.multinomial(6, weights),
        samplers.multinomial(600, weights),
        samplers.independent_poisson(weights / 3),
        samplers.independent_binomial(weights, weights / 40),
        samplers.without_replacement(100, weights, np.ones(20)),
        samplers.without_replacement(100, weights, weights),
    ]
    checksums = [zlib.crc32(samplers.draw(each, 2006, range(500)).tobytes()) for each in pinned]
    assert checksums == [1435353178, 921487952, 1797900191, 1267314527, 1194356102, 1795047247]
