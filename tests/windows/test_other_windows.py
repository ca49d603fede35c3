"""Elliptic, restricted and listed zones, and annealing: against brute force and against peers."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import scanlab
from scanlab.methods.protocol.method import Sample
from scanlab.methods.secondary.ranking import Ranker
from scanlab.plugins import annealing
from tests import reference
from tests.helpers import (
    as_sets,
    catalogue_map,
    grid,
    make_method,
    random_counts,
    random_map,
    zone_sets,
)
from tests.methods.test_scan import most_likely
from tests.methods.test_statistics import first_cluster, problem


@pytest.mark.parametrize("seed", range(8))
def test_the_elliptic_scan_equals_brute_force(seed):
    rng = np.random.default_rng([3, seed])
    map, penalty = random_map(rng), [0, 0.5, 1][seed % 3]
    keys = {"shapes": [3, 1, 1.5], "angles": [5, 1, 4], "eccentricity_penalty": penalty}
    method = make_method(map, window="elliptic", max_regions=5, **keys)
    shapes = reference.elliptic_shapes(map, zip(keys["shapes"], keys["angles"], strict=True), 5)
    assert set(zone_sets(method.setting.zones)) == set(shapes)
    assert len(method.setting.zones) == len(shapes)
    counts = random_counts(rng, map, [0, 1, 6, 40, 600])
    for row, statistic, zone in zip(counts.tolist(), *most_likely(method, counts), strict=True):
        scores = {
            zone: llr * (4 * shapes[zone] / (shapes[zone] + 1) ** 2) ** penalty
            for zone, llr in reference.candidates(shapes, row, map.baseline).items()
        }
        expected, expected_zone = reference.best_of(scores, row)
        assert (statistic, zone) == (pytest.approx(expected or 0, abs=1e-9), expected_zone)


@pytest.mark.parametrize("seed", range(12))
def test_the_restricted_scan_equals_brute_force(seed):
    map, keys, model, counts = problem(seed)
    level, bounds = (
        [0.2, 0.45][seed % 2],
        {"max_regions": 7, "max_share": [None, 0.4][seed % 3 == 0]},
    )
    keys, model = keys | {"direction": "high"}, model | {"direction": "high"}
    method = make_method(
        map, statistic="restricted", window="flexible", region_alpha=level, **bounds, **keys
    )
    zones, outcomes = reference.flexible_zones(map, **bounds), method.most_likely(Sample(counts))
    found = as_sets(np.unpackbits(outcomes["members"][:, 0], axis=1, count=len(map)))
    for row, (statistic,), zone in zip(counts.tolist(), outcomes["statistic"], found, strict=True):
        elevated = reference.elevated(row, map.baseline, level, "bernoulli" in model)
        allowed = [each for each in zones if each <= elevated]
        expected, expected_zone = reference.scan(allowed, row, map.baseline, **model)
        assert (statistic, zone) == (pytest.approx(expected, abs=1e-8), expected_zone)


def test_a_restricted_scan_with_too_many_zones_says_what_to_lower():
    method = make_method(grid(12, 12), statistic="restricted", window="flexible", max_regions=144)
    with pytest.raises(scanlab.UnfinishedError, match="Lower region_alpha or max_regions"):
        first_cluster(method, np.where(np.arange(144) < 72, 50, 0))


@pytest.mark.parametrize("seed", range(6))
def test_annealing_finds_the_best_connected_zone_of_a_small_map(seed):
    rng, map = np.random.default_rng([4, seed]), grid(3, 4)
    counts = rng.poisson(rng.choice([5, 12], 12))
    pairs = {(a, b) for pair in map.adjacency.tolist() for a, b in (pair, pair[::-1])}
    sets = (frozenset(each) for size in range(1, 6) for each in combinations(range(12), size))
    zones = [zone for zone in sets if reference.is_connected(zone, pairs)]
    statistic, zone = annealing.detect(map, counts, rng, max_regions=5, walks=12)
    assert zone in zones
    assert statistic == pytest.approx(reference.llr(zone, counts.tolist(), map.baseline))
    assert statistic == pytest.approx(reference.scan(zones, counts.tolist(), map.baseline)[0])


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 1\n5\n2 3 6\n1 2 3\n",
        "1,2,\n5,,\n6,3,2\n3,2,1\n",
        "name,regions\na,1 2\nb,5\nc,2; 3; 6\nd,1|2|3\n",
        "zone;id\na;1\na;2\nb;5\nc;2\nc;3\nc;6\nd;1\nd;2\nd;3\n",
        "regions\n1;2\n5\n2;3;6\n1;2;3\n",
        "sep=,\nMy zones\nzone,regions\na,1\na,2\nb,5\nc,2 3 6\nd,1 2 3\n",
        None,
    ],
)
def test_a_users_zones_are_scanned_as_listed(tmp_path, text):
    listed = [[1, 2], [5], [2, 3, 6], [1, 2, 3]]
    (tmp_path / "zones.csv").write_text(text or "")
    map, zones = grid(2, 3), {frozenset(id - 1 for id in zone) for zone in listed}
    method = make_method(map, zones=str(tmp_path / "zones.csv") if text else listed)
    assert set(zone_sets(method.setting.zones)) == zones
    counts = random_counts(np.random.default_rng(0), map, [30] * 20)
    for row, statistic, zone in zip(counts.tolist(), *most_likely(method, counts), strict=True):
        expected, expected_zone = reference.scan(zones, row, map.baseline)
        assert (statistic, zone) == (pytest.approx(expected), expected_zone)
    assert len(make_method(map, zones=listed, max_regions=2).setting.zones) == 2


def test_an_island_is_a_flexible_zone_of_its_own(caplog):
    map = replace(grid(1, 3), adjacency=np.array([[0, 1]]))
    zones = zone_sets(make_method(map, window="flexible", max_regions=3).setting.zones)
    assert [zone for zone in zones if 2 in zone] == [{2}]
    assert "no neighbours form flexible zones alone: '3'" in caplog.text


@pytest.mark.parametrize(
    ("keys", "statistics", "sizes"),
    [
        # rflexscan 1.2.0, with stattype = "RESTRICTED"
        ({"max_regions": 15}, [62.667065, 55.859777, 44.137203], [7, 5, 4]),
        ({"max_regions": 40}, [70.417675, 55.859777, 44.137203], [10, 5, 4]),
        # smerc 1.8.4, elliptic.test with ubpop = 0.1
        ({"eccentricity_penalty": 0.5}, [49.132627, 47.227303, 34.408567], [16, 18, 1]),
    ],
)
def test_the_northeast_clusters_are_those_of_other_programs(keys, statistics, sizes):
    map = catalogue_map("northeast")
    restricted = {"statistic": "restricted", "window": "flexible"}
    window = restricted if "max_regions" in keys else {"window": "elliptic", "max_share": 0.1}
    found = list(Ranker(make_method(map, max_clusters=3, **window, **keys)).findings(map.cases, 0))
    assert [round(each.cluster.statistic, 6) for each in found] == statistics
    assert [each.cluster.members.sum() for each in found] == sizes
