"""Circles that are made as they are needed give just what listed ones do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import scanlab
from scanlab.methods.protocol.method import Sample
from scanlab.methods.secondary.ranking import Ranker
from scanlab.methods.statistics import streamed
from scanlab.methods.statistics.streamed import StreamedScan
from tests import reference
from tests.helpers import as_sets, grid, make_method, problem, run_here, small_study, the_rest_long

BOUNDS = [{}, {"max_share": 1.0}, {"max_regions": 5}, {"max_radius": 2, "max_share": 0.4}]


@pytest.fixture
def streaming(monkeypatch):
    """Calls a function as if every map had too many circles to list."""

    def call(function, *arguments, **keys):
        with monkeypatch.context() as patch:
            patch.setattr(streamed, "MOST_LISTED", 0)
            return function(*arguments, **keys)

    return call


def both(streaming, map, **keys):
    listed, made = make_method(map, **keys), streaming(make_method, map, **keys)
    assert isinstance(made, StreamedScan) and not isinstance(listed, StreamedScan)
    return listed, made


def assert_same_maxima(listed, made, counts):
    expected, found = listed.most_likely(Sample(counts)), made.most_likely(Sample(counts))
    assert found["statistic"].tobytes() == expected["statistic"].tobytes()
    members = np.unpackbits(found["members"][:, 0], axis=1, count=counts.shape[1])
    assert np.array_equal(members, listed.setting.zones.members(expected["zone"][:, 0]))


def scattered(regions, seed, *, geographic=False):
    """Towns of very different sizes, in which some addresses are shared."""
    rng = np.random.default_rng(seed)
    town = rng.integers(6, size=regions)
    points = (
        rng.uniform(0, 40, (6, 2))[town] + rng.normal(size=(regions, 2)) * 10.0 ** -town[:, None]
    )
    points[::7] = points[1::7][0]
    population = rng.integers(1, 40, regions) ** 2.0
    cases = rng.binomial(population.astype(int), 0.002 * (1 + (town == 1)))
    return scanlab.Map(
        ids=tuple(map(str, rng.permutation(regions))),
        x=points[:, 0],
        y=points[:, 1],
        population=population,
        cases=cases * 1.0,
        geographic=geographic,
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_maxima_are_the_plain_twins(streaming, seed):
    map, keys, model, counts = problem(seed)
    found = streaming(make_method, map, **keys).most_likely(Sample(counts))
    zones = reference.circular_zones(map, max_share=0.5)
    members = as_sets(np.unpackbits(found["members"][:, 0], axis=1))
    for row, own in enumerate(counts):
        statistic, zone = reference.scan(zones, own, map.baseline, **model)
        assert found["statistic"][row, 0] == pytest.approx(statistic, abs=1e-9)
        assert members[row] == zone


@pytest.mark.parametrize("seed", range(24))
def test_small_maps_with_ties_and_empty_regions(streaming, seed):
    map, keys, _, counts = problem(seed)
    conventions = {"conventions": "satscan"} if seed % 3 == 0 else {}
    listed, made = both(streaming, map, **keys, **BOUNDS[seed // 6], **conventions)
    assert_same_maxima(listed, made, counts)
    assert np.array_equal(made.multiplicity(), listed.multiplicity())


@pytest.mark.parametrize("total", [3, 200, 20_000, *the_rest_long([3_000_000], kept=0)])
@pytest.mark.parametrize("direction", ["high", "both"])
def test_many_data_sets_with_totals_of_their_own(streaming, total, direction):
    map, rng = scattered(300, total, geographic=direction == "both"), np.random.default_rng(1)
    means = total * map.baseline / map.baseline.sum() * rng.gamma(9, 1 / 9, (150, len(map)))
    bound = {"max_radius": 2500} if map.geographic else {}
    assert_same_maxima(*both(streaming, map, direction=direction, **bound), rng.poisson(means))


@pytest.mark.parametrize("risk", [0.002, 0.3, 0.97])
def test_many_bernoulli_data_sets(streaming, risk):
    map = scattered(200, 6)
    counts = np.random.default_rng(1).binomial(map.population.astype(int), risk, (70, len(map)))
    assert_same_maxima(*both(streaming, map, model="bernoulli", direction="both"), counts)


def test_threads_may_share_a_method(streaming):
    map = scattered(300, 7)
    means = 300 * map.baseline / map.baseline.sum()
    samples = [Sample(each) for each in np.random.default_rng(1).poisson(means, (8, 200, 300))]
    for method in both(streaming, map):
        alone = [method.most_likely(each) for each in samples]
        with ThreadPoolExecutor(4) as threads:
            np.testing.assert_equal(list(threads.map(method.most_likely, samples)), alone)


def test_a_lattice_whose_distances_tie_only_within_rounding(streaming):
    cells = grid(13, 11)
    map = scanlab.Map(
        ids=cells.ids, x=7 + cells.x * 0.1, y=1e3 + cells.y * 0.1, population=cells.population
    )
    counts = np.random.default_rng(2).poisson(0.4, (100, len(map)))
    for conventions in ("scanlab", "satscan"):
        assert_same_maxima(*both(streaming, map, conventions=conventions), counts)


@pytest.mark.parametrize("conventions", ["scanlab", "satscan"])
@pytest.mark.parametrize("secondary", ["standard", "remove", "replace", "refit", "gini"])
def test_secondary_clusters(streaming, secondary, conventions):
    keys = {"secondary": secondary, "conventions": conventions, "max_clusters": 5}
    if secondary != "standard":
        keys |= {"nested_replicates": 19, "nested_alpha": 0.9}
    if secondary not in ("refit", "gini"):
        keys |= {"buffer": 1}
    for map in (grid(6, 7), scattered(60, 3)):
        listed, made = both(streaming, map, **keys)
        for counts in np.random.default_rng(4).poisson(
            map.baseline / map.baseline.mean(), (3, len(map))
        ):
            expected, found = (
                [
                    (cluster.statistic, cluster.centre, cluster.members.tolist(), str(test))
                    for cluster, _, _, *test in Ranker(method).findings(counts, seed=1)
                ]
                for method in (listed, made)
            )
            assert found == expected != []


@pytest.mark.parametrize("secondary", ["refit", "remove"])
def test_the_bound_where_a_baseline_is_zero(streaming, secondary):
    """As fitted in a cluster with no cases, and as given in some regions that have people."""
    cells = grid(7, 7)
    expected = np.where(np.arange(49) % 5 == 0, 0.0, 3.0)
    map = scanlab.Map(
        ids=cells.ids, x=cells.x, y=cells.y, population=cells.population, expected=expected
    )
    keys = {"secondary": secondary, "direction": "low", "max_clusters": 3, "max_share": 0.2}
    methods = both(streaming, map, **keys, nested_replicates=19)
    for counts in np.random.default_rng(1).poisson(expected * (np.arange(49) > 13), (8, 49)):
        listed, made = (
            [f.cluster.statistic for f in Ranker(m).findings(counts, 1)] for m in methods
        )
        assert made == listed


@pytest.mark.parametrize("table", ["clusters", "regions", "zones"])
def test_the_tables_of_detect(streaming, table):
    study = scanlab.Study(map=scattered(120, 5), null={"replicates": 99}, methods={"scan": {}})
    found = streaming(scanlab.detect, study, table=table)
    pd.testing.assert_frame_equal(found, scanlab.detect(study, table=table), check_exact=True)


def test_a_study_has_the_same_measures_and_goes_on_as_it_began(streaming, tmp_path):
    study, longer = (small_study(methods={"scan": {}}, replicates=n) for n in (200, 300))
    streaming(run_here, study, tmp_path / "made")
    run_here(study, tmp_path / "listed")
    made = run_here(longer, tmp_path / "made")
    listed = streaming(run_here, longer, tmp_path / "listed")
    assert list((tmp_path / "made").rglob("members")) and not list(
        (tmp_path / "made").rglob("zone")
    )
    assert made.zone_count("scan") == listed.zone_count("scan")
    for measure in ("power", "accuracy", "detection-map", "cluster-power"):
        pd.testing.assert_frame_equal(made.table(measure), listed.table(measure))


def test_a_map_beyond_the_limit_is_refused_with_the_way_out():
    x, y = np.random.default_rng(0).random((2, 100_001))
    addresses = scanlab.Map(
        ids=tuple(map(str, range(x.size))), x=x, y=y, population=np.ones(x.size)
    )
    with pytest.raises(scanlab.InputError, match=r"over 100,000 regions.*Lower max_regions"):
        make_method(addresses, max_regions=500)
