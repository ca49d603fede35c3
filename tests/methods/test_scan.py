"""The fast scan against the plain one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from scanlab.kernels.random import samplers
from scanlab.methods.protocol.method import Sample
from scanlab.methods.search.screen import worth_screening
from scanlab.methods.search.thresholds import Thresholds
from tests import reference
from tests.helpers import as_sets, grid, make_method, random_counts, random_map

TOTALS = [0, 1, 2, 6, 40, 127, 128, 600, 32_767, 32_768, 65_534, 65_535, 70_000, 300_000]


def most_likely(method, counts):
    outcomes = method.most_likely(Sample(counts))
    return outcomes["statistic"][:, 0], as_sets(
        method.setting.zones.members(outcomes["zone"][:, 0])
    )


def every_zone(method, counts):
    """`scores` evaluates every zone, and is itself held to the plain scan elsewhere."""
    return [max(method.scores(row).max(), method.no_cluster) for row in counts]


@pytest.mark.parametrize("seed", range(72))
def test_statistic_and_zone_equal_the_plain_scan(seed):
    rng = np.random.default_rng([1, seed])
    map = random_map(rng)
    model = {"direction": ["high", "low", "both"][seed % 3], "min_cases": int(rng.choice([0, 2]))}
    window, bounds = [
        ("circular", {"max_share": 0.6}),
        ("circular", {"max_share": 1.0}),
        ("flexible", {"max_regions": 5}),
    ][seed // 3 % 3]
    zones = getattr(reference, f"{window}_zones")(map, **bounds)
    # Totals near each other share a walk; totals far apart need lanes of different widths.
    counts = random_counts(rng, map, [*TOTALS, *rng.poisson(50, 12)])
    statistics, found = most_likely(make_method(map, window=window, **bounds, **model), counts)
    for row, statistic, zone in zip(counts.tolist(), statistics, found, strict=True):
        expected, expected_zone = reference.scan(zones, row, map.baseline, **model)
        # N log N is rounded to a few parts in 1e16.
        assert statistic == pytest.approx(expected, abs=1e-12 + 2e-14 * sum(row))
        assert zone == expected_zone


@pytest.mark.parametrize("direction", ["high", "both"])
def test_results_do_not_depend_on_what_else_is_in_the_batch(direction):
    map = grid(8, 8)
    risks = np.where(np.arange(64) < 5, 3.0, 1.0)
    counts = samplers.draw(samplers.independent_poisson(risks), 1, range(700))
    together = most_likely(make_method(map, direction=direction), counts)
    method = make_method(map, direction=direction)
    alone = [most_likely(method, row[None]) for row in counts[::-1]][::-1]
    assert together[0].tolist() == [statistic[0] for statistic, _ in alone]
    assert together[1] == [zone[0] for _, zone in alone]


def test_ties_favour_no_corner_of_a_regular_map():
    map = grid(10, 10)
    counts = samplers.draw(samplers.multinomial(6, map.baseline), 2, range(40_000))
    _, zones = most_likely(make_method(map, max_regions=1), counts)
    chosen = np.bincount([min(zone) for zone in zones], minlength=100)
    assert stats.chisquare(chosen).pvalue > 1e-4


@pytest.mark.parametrize("direction", ["high", "low", "both"])
@pytest.mark.parametrize(
    "keys", [{}, {"statistic": "blass"}, {"model": "bernoulli", "min_cases": 3}], ids=str
)
def test_screening_out_centres_loses_no_zone(keys, direction):
    rng = np.random.default_rng(7)
    people = rng.integers(0, 60, 49) ** 2 * 100.0
    map = replace(grid(7, 7), population=people)
    method = make_method(map, window="flexible", max_regions=13, direction=direction, **keys)
    assert worth_screening(method.setting)
    counts = random_counts(rng, map, [0, 1, 6, 70_000, *rng.poisson(150, 70)])
    assert most_likely(method, counts)[0] == pytest.approx(every_zone(method, counts), abs=1e-7)


@pytest.mark.parametrize("direction", ["high", "low", "both"])
@pytest.mark.parametrize("wrap", [256, 65_536])
def test_counts_that_overflow_narrow_lanes_are_not_misread(wrap, direction):
    map, rng = grid(9, 9), np.random.default_rng(8)
    method, usual = make_method(map, direction=direction), wrap // 24
    counts = rng.multinomial(81 * usual // 2, np.full(81, 1 / 81), 240)
    # Move up to the lanes' size from one side to the other: into one region, or many.
    for row, moved in zip(counts, [wrap, wrap // 2, *rng.integers(0, wrap, 200)], strict=False):
        taken = rng.multivariate_hypergeometric(row[27:], moved)
        receiving = int(rng.choice([1, 4, 27]))
        row[27:] -= taken
        row[:receiving] += rng.multinomial(moved, np.full(receiving, 1 / receiving))
    expected = every_zone(method, counts)
    assert most_likely(method, counts)[0] == pytest.approx(expected, abs=1e-7)
    # One walk with no ceiling, so that no data set leaves before it overflows.
    level = float(np.median(expected))
    found = method.statistics_above(Sample(counts), level)
    assert np.maximum(found, level) == pytest.approx(np.maximum(expected, level), abs=1e-7)


@pytest.mark.parametrize("model", ["poisson", "bernoulli"])
@pytest.mark.parametrize(
    "window",
    [{"max_share": 0.9}, {"window": "flexible", "max_regions": 11}],
    ids=["chains", "branches"],
)
def test_zones_that_share_a_threshold_lose_nothing(window, model):
    rng = np.random.default_rng(9)
    x, y = rng.normal(0, 1e-3, (2, 400))
    map = grid(20, 20)
    map = replace(map, x=map.x + x, y=map.y + y, population=rng.integers(0, 60, 400) ** 2 * 900.0)
    method = make_method(map, model, direction="both", **window)
    assert Thresholds(method.setting, method.adjustment)._in_classes
    counts = random_counts(rng, map, [3, *[300] * 10, *[300_000] * 10])[:-1]
    expected = np.array(every_zone(method, counts))
    # At the highest floor that the best zone reaches, a threshold one too far would miss it.
    for row, level in zip(counts, expected, strict=True):
        assert method.statistics_above(Sample(row[None]), level) == pytest.approx(level, abs=1e-7)


@pytest.mark.parametrize("direction", ["low", "both"])
def test_totals_close_to_the_whole_population_lose_no_zone(direction):
    map = replace(grid(4, 4), population=np.full(16, 10.0))
    method = make_method(map, "bernoulli", direction=direction)
    counts = np.random.default_rng(10).binomial(10, 0.98, (200, 16))
    assert most_likely(method, counts)[0] == pytest.approx(every_zone(method, counts), abs=1e-9)
