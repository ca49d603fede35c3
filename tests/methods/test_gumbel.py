"""Gumbel p-values and critical values, and the α that fitted critical values attain."""

import numpy as np
import pytest
from scipy import stats

from scanlab.measures import attained_alpha, gumbel_values, p_values
from tests import reference
from tests.helpers import Z, run, small_study
from tests.measures.test_measures import assert_errors_are_honest


def test_gumbel_values_are_those_of_the_moment_fit(full_results):
    null = full_results.replicates("gumbel").statistic.values[:, 0]
    fitted = stats.gumbel_r(*reference.gumbel_parameters(null.tolist()))
    critical = full_results.critical_values().estimate.sel({"method": "gumbel"})
    assert critical.item() == pytest.approx(fitted.isf(0.05))
    trials = full_results.replicates("gumbel", "hot").statistic.values[:, 0]
    p, _ = p_values.from_gumbel(trials, lambda: np.array_split(null, 7))
    assert p == pytest.approx(fitted.sf(trials))
    assert full_results.power().estimate.sel({"method": "gumbel"}).item() == pytest.approx(
        np.mean(p <= 0.05)
    )
    assert p_values.from_gumbel(np.array([1e4]), lambda: [null])[0] > 0


def test_gumbel_errors_match_repeated_fits():
    rng = np.random.default_rng(1)
    nulls = rng.gumbel(5, 1.2, (500, 999))
    assert_errors_are_honest([gumbel_values.critical_values([null], [0.001]) for null in nulls])
    p, errors = np.array([p_values.from_gumbel(np.array([8.5]), lambda n=n: [n]) for n in nulls])[
        ..., 0
    ].T
    assert abs(np.sqrt(np.mean(errors**2)) / p.std() - 1) < Z / np.sqrt(2 * 500)


def test_attained_alpha_equals_plain_fits_and_counts():
    null = np.random.default_rng(2).gumbel(5, 1.2, 5000)
    alphas = [0.05, 0.001]
    ours = attained_alpha.by_fit(lambda: np.array_split(null, 13), alphas, 99, 7)
    assert ours.sizes["fit"] == 7
    for fit in range(7):
        own = slice(99 * fit, 99 * fit + 99)
        sample, rest = null[own], np.delete(null, own)
        limits = [
            stats.gumbel_r(*reference.gumbel_parameters(sample.tolist())).isf(alphas),
            stats.gamma(*stats.gamma.fit(sample, floc=0)).isf(alphas),
            stats.lognorm(*stats.lognorm.fit(sample, floc=0)).isf(alphas),
            stats.norm(*stats.norm.fit(sample)).isf(alphas),
        ]
        expected = [[np.mean(rest > limit) for limit in pair] for pair in limits]
        expected.append([np.mean(rest > np.sort(sample)[-5]), np.nan])
        assert ours.estimate.values[fit] == pytest.approx(np.array(expected), nan_ok=True)


def test_plain_monte_carlo_attains_alpha():
    null = np.random.default_rng(3).exponential(size=200_000)
    mean = attained_alpha.over_fits(attained_alpha.by_fit(lambda: [null], [0.05], 99, 1000))
    plain = mean.sel(distribution="monte-carlo")
    assert abs(plain.estimate.item() - 0.05) < Z * plain.mcse.item()
    assert plain.deviation.item() == pytest.approx(stats.beta(5, 95).std(), rel=Z / np.sqrt(1000))


def chance_that_a_region_exceeds(limit, total, expected):
    """Exactly: a multinomial is independent Poisson counts, given their sum."""
    cases, sums = np.arange(total + 1), np.ones(1)
    for mean in expected:
        split = [mean, total - mean]
        allowed = [reference.llr([0], [n, total - n], split) <= limit for n in cases.tolist()]
        sums = np.convolve(sums, stats.poisson.pmf(cases, mean) * allowed)
    return 1 - sums[total] / stats.poisson.pmf(total, total)


def test_the_null_of_single_regions_has_the_exact_tail(client, tmp_path):
    study = small_study(null={"replicates": 200_000}, methods={"single": {"max_regions": 1}})
    null = run(study, tmp_path / "store.zarr", client).replicates("single").statistic.values[:, 0]
    for limit in (2, 4, 6, 9):
        exact = chance_that_a_region_exceeds(limit, 90, np.full(30, 3.0))
        assert abs(np.mean(null > limit) - exact) < Z * np.sqrt(exact * (1 - exact) / null.size)
