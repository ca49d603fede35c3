"""The windows that depend on the data."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import scanlab
from scanlab.methods.protocol.method import Sample
from scanlab.methods.registry import ADAPTIVE_WINDOWS
from scanlab.methods.secondary.ranking import Ranker
from tests import reference
from tests.helpers import (
    as_sets,
    catalogue_map,
    grid,
    make_method,
    problem,
    shuffled,
    the_rest_long,
)
from tests.methods import twins

BOUNDS = [
    {"max_share": 0.5},
    {"max_share": 1.0},
    {"max_regions": 3},
    {"max_radius": 2.5},
    {"max_share": 0.4, "max_radius": 3, "max_regions": 4},
]


def ranked(method, counts):
    found = [each.cluster for each in Ranker(method).findings(np.array(counts, float), 0, 99)]
    return [each.statistic for each in found], as_sets([each.members for each in found])


@pytest.mark.parametrize("seed", the_rest_long(range(1, 200), 11))
@pytest.mark.parametrize("window", ADAPTIVE_WINDOWS)
def test_each_equals_its_definition(window, seed):
    (map, keys, model, counts), bounds = problem(seed), BOUNDS[seed % 5]
    if window != "subset" and not any(map.neighbours):
        with pytest.raises(scanlab.InputError, match="no two regions adjoin"):
            make_method(map, window=window, **keys, **bounds)
        return
    method, counts = make_method(map, window=window, **keys, **bounds), counts[:7]
    found = method.most_likely(Sample(counts))
    zones = as_sets(np.unpackbits(found["members"][:, 0], axis=1))
    for row, statistic, zone in zip(counts.tolist(), found["statistic"][:, 0], zones, strict=True):
        scores = twins.adaptive_scores(window, map, row, model, **bounds)
        expected, expected_zone = twins.best_of(map, scores, row)
        assert (statistic, zone) == (pytest.approx(expected, abs=1e-8), expected_zone)
        if window != "subset":
            assert ranked(method, row)[1] == [zone for _, zone in twins.ranking(map, scores, row)]


@pytest.mark.parametrize(
    ("window", "regions", "llr"),
    [
        ("upper-level-set", 73, 186.992376),
        ("subset", 95, 420.502337),
        ("spanning-tree", 105, 363.226655),
        ("early-stopping", 8, 78.548677),
        ("double-connection", 3, 48.045448),
        ("maximum-linkage", 43, 54.210005),
    ],
)
def test_smercs_values_in_any_order_of_rows(window, regions, llr):
    map = catalogue_map("northeast")
    null = np.random.default_rng(1).multinomial(600, map.baseline / map.baseline.sum(), 5)
    method, (other, order) = make_method(map, window=window), shuffled(map)
    statistics, zones = ranked(method, map.cases)
    assert (len(zones[0]), statistics[0]) == (regions, pytest.approx(llr, abs=5e-7))
    ours = method.most_likely(Sample(null))
    theirs = make_method(other, window=window).most_likely(Sample(null[:, order]))
    assert np.array_equal(ours["statistic"], theirs["statistic"])
    members = (np.unpackbits(each["members"][:, 0], axis=1, count=245) for each in (ours, theirs))
    assert np.array_equal(next(members)[:, order], next(members))


def test_the_subset_scan_finds_the_best_of_all_sets_and_then_of_the_rest():
    map = replace(grid(3, 3), population=np.arange(10.0, 19))
    counts = [30, 2, 1, 4, 41, 3, 18, 0, 5]
    method = make_method(map, window="subset", max_share=1)
    sets = [frozenset(each) for size in range(1, 9) for each in combinations(range(9), size)]
    assert ranked(method, counts)[1][0] == reference.scan(sets, counts, map.baseline)[1]
    assert ranked(make_method(map, window="subset", max_regions=2), counts)[1] == [{0, 4}, {6}]


@pytest.mark.parametrize("window", ADAPTIVE_WINDOWS)
def test_after_a_removal_the_rest_is_searched_as_a_map_of_its_own(window):
    map, counts = grid(6, 6), np.random.default_rng(2).poisson(6, 36)
    counts[[0, 1, 6, 28, 29]] += [40, 35, 30, 15, 15]
    keys = {"window": window, "max_share": 0.2}
    nested = {"secondary": "remove", "max_clusters": 2, "nested_replicates": 19}
    first, second = Ranker(make_method(map, **keys, **nested)).findings(counts, 0)
    rest = ~first.cluster.members
    statistics, zones = ranked(make_method(map.only(rest), **keys), counts[rest])
    assert second.cluster.statistic == pytest.approx(statistics[0], abs=1e-9)
    assert as_sets([second.cluster.members[rest]]) == zones[:1]
    assert 0 < second.p_value <= 1


@pytest.mark.parametrize("keys", [{"window": "spanning-tree"}, {"statistic": "moran"}])
def test_a_map_of_points_needs_voronoi_cells_asked_for(keys):
    map = replace(grid(3, 3), adjacency=None, polygons=None)
    with pytest.raises(scanlab.InputError, match=r"has no adjacency.*neighbours = 'voronoi'"):
        make_method(map, **keys)
    assert make_method(map, neighbours="voronoi", **keys).setting.prepared["adjoining"].size == 24
    assert make_method(map, window="subset")
