"""Plugins' kinds of null, their several clusters, their batches, and global tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import scanlab
from scanlab.methods.options import MethodOptions
from scanlab.methods.protocol.method import Sample
from tests.helpers import (
    Z,
    catalogue_map,
    grid,
    make_method,
    run,
    small_study,
    stored_outcomes,
    zone_sets,
)


def expectation(map, counts, rng, each):
    """Of the whole map: c log(c / b) + b − c, where c exceeds b."""
    c, b = counts.sum(), each * len(map)
    return (special.xlogy(c, c / b) + b - c) * (c > b) + 1e-6 * rng.random(), range(len(map))


def own_rule(map, counts, rng):
    return [(counts[region], [region]) for region in np.flatnonzero(counts >= 8)]


def spread(map, counts, rng, least=0):
    return (counts.var() + 1e-6 * rng.random(), []) if counts.var() >= least else None


def together(map, counts, rng):
    noisy = counts + rng.random(counts.shape)
    return [(row.max(), row == row.max()) for row in noisy]


@pytest.fixture(scope="module")
def results(client, tmp_path_factory):
    methods = {
        "expectation": {"plugin": expectation, "options": {"each": 3}, "null": "unconditional"},
        "rule": {"plugin": own_rule, "null": "none", "max_clusters": 30},
        "global": {"plugin": spread},
        "global rule": {"plugin": spread, "null": "none", "options": {"least": 5}},
        "circular": {},
    }
    keys = {"cases": {"expected": 90}, "null": {"replicates": 1999, "totals": 90}}
    study = small_study(methods=methods, replicates=2000, **keys)
    return run(study, tmp_path_factory.mktemp("plugins") / "s.zarr", client)


def test_an_unconditional_null_gives_the_exact_power(results):
    critical, means = stats.poisson(90).isf(0.05), {"power": 90 + 15 * 1.2, "type-i-error": 90}
    share = (0.05 - stats.poisson(90).sf(critical)) / stats.poisson(90).pmf(critical)
    for measure, mean in means.items():
        (row,) = results.table(measure, where={"method": "expectation"}).itertuples()
        exact = stats.poisson(mean).sf(critical) + share * stats.poisson(mean).pmf(critical)
        assert abs(row.estimate - exact) < Z * row.mcse
    assert results.replicates("expectation").total.std() > 8


@pytest.mark.parametrize("alternative", ["hot", "null"])
def test_a_method_may_decide_for_itself_and_find_several_clusters(results, alternative):
    trials, counts = results.trials("rule", alternative), results.counts(alternative)
    assert trials.detected.tolist() == [counts.columns[row >= 8].tolist() for row in counts.values]
    assert trials.p_value.isna().all() and (trials.rejected == (counts >= 8).any(axis=1)).all()
    row = results.table(
        "power" if alternative == "hot" else "type-i-error", where={"method": "rule"}
    )
    p = trials.rejected.mean()
    assert row[["estimate", "mcse"]].values[0] == pytest.approx([p, np.sqrt(p * (1 - p) / 2000)])
    assert (
        results.trials("global rule", alternative).rejected
        == (counts.var(axis=1, ddof=0) >= 5 - 1e-12)
    ).mean() > 0.99
    assert "rule" not in results.table("critical-values").method.tolist()


@pytest.mark.parametrize(
    "measure",
    ["accuracy", "false-rejection", "extended-power", "overlap", "risk-bias", "detection-map"],
)
def test_measures_of_location_do_not_apply_to_a_global_test(results, measure):
    known = results.table(measure).groupby("method").estimate.count()
    assert known["global"] == known.get("global rule", 0) == 0 < known["circular"]
    assert results.table("power").estimate.gt(0.2).all()


@pytest.mark.slow
def test_the_report_names_plugins_and_places_no_global_test(results):
    page = results.report().read_text()
    assert "plugin = own_rule" in page and "sha256" not in page and "function-" not in page
    assert "do not apply to a global test" in page
    assert results.power_distribution().estimate.sel({"method": "global"}).isnull().all()


def test_a_guess_at_a_global_test_is_said_and_can_be_settled(client, tmp_path):
    always = {"plugin": spread, "null": "none"}
    methods = {
        "guessed": always,
        "global": always | {"locates": False},
        "local": always | {"locates": True},
    }
    results = run(small_study(methods=methods, replicates=20), tmp_path / "s.zarr", client)
    assert results.table("power").estimate.tolist() == [0, 1, 0]
    (note,) = results.notes
    assert "Method guessed has returned statistics but never a region" in note


@pytest.mark.parametrize("index", [None, list("123456")])
def test_a_series_of_booleans_goes_by_its_index(index):
    def plugin(map, counts, rng):
        return 1, pd.Series(counts, index).sort_values() == counts.max()

    found = make_method(grid(2, 3), plugin=plugin).most_likely(
        Sample(np.array([[1, 9, 2, 3, 4, 5]]))
    )
    assert found["members"].item() == 0b01000000


def test_detect_with_each_kind_of_null():
    map = catalogue_map("tokyo")

    def raised(map, counts, rng):
        return [(ratio, [n]) for n, ratio in enumerate(counts / map.expected) if ratio > 1.2]

    each = map.expected.sum() / len(map) * 0.9
    methods = {
        "rule": {"plugin": raised, "null": "none"},
        "all": {"plugin": expectation, "options": {"each": each}, "null": "unconditional"},
    }
    found = scanlab.detect(scanlab.Study(map=map, null={"replicates": 199}, methods=methods))
    ratios = np.sort(map.cases / map.expected)[::-1]
    rule = found[found.method == "rule"]
    assert (
        rule.statistic.tolist() == ratios[ratios > 1.2][:10].tolist() and rule.p_value.isna().all()
    )
    exact = stats.poisson(map.expected.sum()).sf(map.cases.sum())
    assert abs(found.p_value.iloc[-1] - exact) < Z * np.sqrt(exact * (1 - exact) / 199) + 1 / 200
    alone = scanlab.detect(scanlab.Study(map=map, methods={"rule": methods["rule"]}))
    assert alone.regions.tolist() == rule.regions.tolist()


def test_clusters_that_are_not_kept_are_remarked_on(client, tmp_path, caplog):
    methods = {"rule": {"plugin": own_rule, "null": "none"}}
    results = run(small_study(methods=methods), tmp_path / "s.zarr", client)
    assert "Method rule returned more clusters than max_clusters = 1 keeps" in caplog.text
    trials = results.trials("rule", "hot").query("rejected")
    assert (trials.statistic == results.counts("hot").max(axis=1)[trials.index]).all()


def test_batches_do_not_depend_on_chunks_or_on_the_number_of_replicates(client, tmp_path):
    keys = {"methods": {"batch": {"plugin": together, "batch": True}}}
    results = run(small_study(**keys), tmp_path / "a.zarr", client)
    for replicates in (45, 300):
        run(small_study(chunk_size=7, replicates=replicates, **keys), tmp_path / "b.zarr", client)
    assert stored_outcomes(tmp_path / "a.zarr") == stored_outcomes(tmp_path / "b.zarr")
    statistic = results.trials("batch", "hot").statistic
    assert (statistic // 1 == results.counts("hot").max(axis=1)).all()
    assert (statistic % 1).nunique() == 300


@pytest.mark.parametrize("regions", [3, np.int64(3), [3], ("4",), np.array([3]), np.arange(6) == 3])
def test_a_batch_may_name_its_regions_in_any_way(regions):
    def plugin(map, counts, rng):
        return [(total, regions if total != 5 else [9]) for total in counts.sum(axis=1)]

    method = make_method(grid(2, 3), plugin=plugin, batch=True)
    found = method.ranked(Sample(np.eye(6, dtype=int) * np.arange(6, 12)), 2)
    assert found["statistic"].tolist() == [[total, -np.inf] for total in range(6, 12)]
    assert found["members"].tolist() == [[[0b00010000], [0]]] * 6
    with pytest.raises(scanlab.UnfinishedError, match=r"on replicate 129, .*indices below 6"):
        method.ranked(Sample(np.eye(6, dtype=int) * np.arange(4, 10), first=128), 2)


def test_a_batch_of_the_wrong_length_is_named(client, tmp_path):
    methods = {"b": {"plugin": lambda map, counts, rng: [None], "batch": True}}
    with pytest.raises(
        scanlab.UnfinishedError, match=r"method b: on replicates \d+ to \d+.*list of 128"
    ):
        run(small_study(methods=methods), tmp_path / "s.zarr", client)


def test_a_plugins_random_numbers_are_those_of_the_first_release(client, tmp_path):
    def numbers(map, counts, rng):
        return rng.integers(100, dtype=np.uint32) + rng.random(), []

    results = run(small_study(methods={"m": {"plugin": numbers}}), tmp_path / "s.zarr", client)
    keys = [np.array([results.scenarios[0].stream, index], np.uint64) for index in range(300)]
    plain = [numbers(None, None, np.random.Generator(np.random.Philox(key=key)))[0] for key in keys]
    assert results.trials("m", "hot").statistic.tolist() == plain


@pytest.mark.parametrize("window", [{}, {"window": "flexible", "max_regions": 4}])
def test_a_share_may_be_of_the_expected_counts(window):
    even, expected = grid(4, 4), np.arange(1.0, 17) ** 2
    both = replace(even, expected=expected)
    alone = replace(even, population=expected)
    ours, plain, usual = (
        zone_sets(make_method(map, max_share=0.2, **window | keys).setting.zones)
        for map, keys in ((both, {"share_of": "expected"}), (alone, {}), (both, {}))
    )
    assert ours == plain != usual


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"null": "none"}, "only to a plugin"),
        ({"batch": True}, "batch applies only to a plugin"),
        ({"plugin": "annealing", "null": "none", "p_value": "gumbel"}, "p_value does not apply"),
        ({"null": "unconditional", "secondary": "remove"}, "needs null = 'conditional'"),
        ({"share_of": "expected", "max_regions": 3}, "only to max_share"),
    ],
)
def test_keys_that_do_not_go_together(keys, message):
    with pytest.raises(ValueError, match=message):
        MethodOptions(**keys)


def test_an_unconditional_null_needs_a_total_that_varies(tmp_path):
    with pytest.raises(scanlab.InputError, match=r"needs cases\.expected or cases\.rate"):
        scanlab.run(small_study(methods={"m": {"null": "unconditional"}}), tmp_path / "s.zarr")
