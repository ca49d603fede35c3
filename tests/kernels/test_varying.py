"""Normal values, and counts whose risks change with the replicate."""

import numpy as np
import pytest
from scipy import special, stats

from scanlab.kernels.random import normal, philox, varying
from tests.helpers import assert_fits

COUNT = 100_000


def drawn(baseline, *, total=varying.VARIES, rate=1.0, bernoulli=False, risks=None):
    baseline = np.array(baseline, float)
    surfaces = np.array([risks or np.ones(baseline.size)], float)
    own = varying.Risks(surfaces, np.zeros(COUNT, np.int64), np.empty((0, 0)), 0.0)
    return varying.draw(varying.Model(baseline, bernoulli, total, rate, 1e8), own, 17, range(COUNT))


def test_a_normal_value_is_the_inverse_of_its_word():
    words = philox.word_buffer(200_000)
    philox.fill_words(words, 200_000, np.uint64(5), 3, philox.NOISE_PHASE)
    words = words[:200_000].astype(np.int64)
    exact = special.ndtri(((words >> 1) + 0.5) / 2**32) * (1 - 2 * (words & 1))
    assert np.abs(normal.normals(5, range(3, 4), 200_000)[0] - exact).max() < 1e-9


def test_poisson_counts_with_every_kind_of_digit():
    means = [0, 0.02, 0.06, 1.7, 15.99, 16, 37.5, 4095.99, 4096, 13_000.3, 9e7]
    for counts, mean in zip(drawn(means).T, means, strict=True):
        assert_fits(counts, stats.poisson(mean).cdf)


@pytest.mark.parametrize("p", [0.003, 0.2, 0.5, 0.93, 1.0])
def test_binomial_counts(p):
    people = [0, 1, 19, 21, 150, 4000, 1_000_000]
    for counts, trials in zip(drawn(people, rate=p, bernoulli=True).T, people, strict=True):
        assert_fits(counts, stats.binom(trials, p).cdf)


@pytest.mark.parametrize("total", [0, 2, 40, 5000])
def test_a_fixed_total_is_multinomial(total):
    weights = np.array([3, 0, 10, 1, 6]) * [1, 1, 2, 5, 0.5]
    counts = drawn([3, 0, 10, 1, 6], total=total, risks=[1, 1, 2, 5, 0.5])
    assert (counts.sum(axis=1) == total).all()
    for regions in ([0], [1], [2], [4], [0, 3]):
        share = weights[regions].sum() / weights.sum()
        assert_fits(counts[:, regions].sum(axis=1), stats.binom(total, share).cdf)


def test_people_become_cases_one_after_another():
    counts = drawn([12, 30], total=20, bernoulli=True, risks=[3, 1])
    assert_fits(counts[:, 0], stats.nchypergeom_wallenius(42, 12, 20, 3).cdf)
