"""Turnbull's, Besag and Newell's and the expectation-based scan, and the global tests."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import scanlab
from scanlab.methods.protocol.method import Sample
from scanlab.methods.registry import ADAPTIVE_WINDOWS
from scanlab.methods.secondary.ranking import Ranker
from scanlab.methods.statistics.tails import minus_log_lower, minus_log_upper
from tests import reference
from tests.helpers import (
    OTHER_TESTS,
    Z,
    as_sets,
    catalogue_map,
    grid,
    make_method,
    problem,
    run,
    run_here,
    shuffled,
    small_study,
    stored_outcomes,
)
from tests.methods import twins

SEEDS = pytest.mark.parametrize("seed", range(12))


def statistics(map, counts, **keys):
    return make_method(map, **keys).most_likely(Sample(counts))["statistic"][:, 0].tolist()


def assert_ranks(method, counts, scores_of, best_of):
    alone = method.most_likely(Sample(counts, cases=30))["statistic"][:, 0]
    for row, first in zip(counts.tolist(), alone, strict=True):
        found = [each.cluster for each in Ranker(method).findings(np.array(row), 0, 99, cases=30)]
        scores, expected = scores_of(row), []
        while scores:
            expected.append(best_of(scores, row))
            scores = {zone: each for zone, each in scores.items() if not zone & expected[-1][1]}
        assert as_sets([each.members for each in found]) == [zone for _, zone in expected]
        assert [each.statistic for each in found] == pytest.approx([s for s, _ in expected])
        assert first == (found[0].statistic if found else 0)


@SEEDS
def test_global_tests_equal_their_definitions(seed):
    map, keys, _, counts = problem(seed)
    counts, people = counts[:7], [1, 7, map.people.sum() // 3][seed % 3]
    kernel = ["exponential", "gaussian", "rogerson"][seed % 3]
    for statistic, own, twin in [
        ("tango", {"scale": 2, "kernel": kernel}, twins.tango),
        ("meet", {"scales": [0.5, 3, 6]}, twins.meet),
        ("moran", {}, twins.moran),
        ("whittemore", {}, twins.whittemore),
        ("cuzick-edwards", {"window_population": people}, twins.cuzick_edwards),
    ]:
        found = statistics(
            map, counts, statistic=statistic, model=keys.get("model", "poisson"), **own
        )
        expected = [twin(map, row, *own.values()) for row in counts]
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-10), statistic


@SEEDS
def test_turnbull_equals_its_definition(seed):
    map, _, _, counts = problem(seed)
    people = [3, 14, map.people.sum() // 3][seed % 3]
    assert_ranks(
        make_method(map, statistic="turnbull", window_population=people),
        counts,
        lambda row: twins.turnbull_scores(map, row, people),
        lambda scores, row: twins.best_of(map, scores, row),
    )


@SEEDS
def test_besag_newell_equals_its_definition(seed):
    map, _, _, counts = problem(seed)
    wanted, bounds = [1, 4, 12][seed % 3], [{}, {"max_radius": 2}][seed % 2]
    keys, counts = {"statistic": "besag-newell", "window_cases": wanted} | bounds, counts[:6]

    def circles(row):
        return twins.besag_newell_circles(map, row, wanted, **bounds)

    assert_ranks(
        make_method(map, **keys),
        counts,
        lambda row: {zone: -math.log(p) for _, zone, p in circles(row)},
        lambda scores, row: twins.best_of(map, scores, row),
    )
    r = [sum(row[centre] for centre, _, p in circles(row) if p < 0.05) for row in counts]
    assert statistics(map, counts, form="global", **keys) == r


@SEEDS
def test_the_expectation_based_scan_equals_its_definition(seed):
    map, keys, _, counts = problem(seed)
    window, zones = [
        ("circular", reference.circular_zones),
        ("flexible", reference.flexible_zones),
    ][seed % 2]
    side, listed = keys["direction"], zones(map, max_regions=5)
    keys = {"window": window, "max_regions": 5, "direction": side, "null": "unconditional"}
    assert_ranks(
        make_method(map, statistic="expectation", **keys),
        counts,
        lambda row: twins.expectation_scores(map, listed, row, 30, side),
        reference.best_of,
    )


def test_cuzick_and_edwards_own_statistic_on_persons():
    rng = np.random.default_rng(4)
    (x, y), cases = rng.random((2, 60)), rng.random(60) < 0.4
    map = scanlab.Map(ids=tuple(f"p{n}" for n in range(60)), x=x, y=y, population=np.ones(60))
    nearest = np.argsort(np.hypot(x - x[:, None], y - y[:, None]), axis=1)[:, 1:4]
    found = statistics(map, cases[None] * 1, statistic="cuzick-edwards", window_population=3)
    assert found == [cases[nearest][cases].sum()]


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"statistic": "turnbull", "window_population": 1e6}, 2403.104155),
        ({"statistic": "besag-newell", "window_cases": 2000}, -math.log(3.910418e-15)),
        ({"statistic": "tango", "scale": 5000}, 2.466828e-04),
        ({"statistic": "tango", "scale": 5000, "kernel": "gaussian"}, 2.174685e-04),
        ({"statistic": "tango", "scale": 5000, "kernel": "rogerson"}, 3.322285e-02),
        ({"statistic": "meet", "scales": 5000}, -stats.chi2.logsf(262.501255, 8.042496)),
        ({"statistic": "moran"}, 0.801786),
    ],
)
def test_smercs_values_in_any_order_of_rows(keys, value):
    for map in (catalogue_map("northeast"), shuffled(catalogue_map("northeast"))[0]):
        assert statistics(map, map.cases[None], **keys) == [pytest.approx(value, rel=6e-7)]


@pytest.mark.parametrize("shape", [1, 7, 300, 4000])
def test_tails_beyond_what_a_float_holds(shape):
    """With a whole shape they are sums of Poisson probabilities."""
    far = shape + np.array([1, 45, 300]) * math.sqrt(shape) + [0, 700, 9000]
    below = stats.poisson.logpmf(np.arange(shape)[:, None], far)
    assert minus_log_upper(shape, far) == pytest.approx(-special.logsumexp(below, 0), rel=1e-10)
    near = shape * np.array([0.9, 0.4, 1e-3, 1e-290])
    above = stats.poisson.logpmf(np.arange(shape, 3 * shape + 40)[:, None], near)
    assert minus_log_lower(shape, near) == pytest.approx(-special.logsumexp(above, 0), rel=1e-10)


NEW = {name: {"window": name, "max_regions": 8} for name in ADAPTIVE_WINDOWS} | OTHER_TESTS


@pytest.mark.slow
@pytest.mark.parametrize("model", ["poisson", "bernoulli"])
def test_each_holds_its_level(model, client, tmp_path):
    map = replace(grid(5, 6), population=np.random.default_rng(5).integers(20, 60, 30) * 1.0)
    keys = {"map": map, "cases": {"total": 200, "model": model}, "replicates": 4000}
    study = small_study(methods=NEW, alternatives={}, null={"replicates": 3999}, **keys)
    results = run(study, tmp_path / "s.zarr", client)
    error = math.sqrt(0.05 * 0.95 * 2 / 4000)
    for name in NEW:
        # A discrete statistic attains less, which its own null tells.
        null = results.replicates(name).statistic.to_numpy().ravel()
        attained = np.mean(null > np.sort(null)[-200] + 1e-9)
        level = results.trials(name).rejected.mean()
        assert 0.015 < attained <= 0.05, name
        assert abs(level - attained) < Z * error, name


@pytest.mark.slow
def test_statistics_that_bend_with_the_total_hold_their_level_when_it_varies(client, tmp_path):
    methods = {"tango": OTHER_TESTS["tango"]}
    methods["cuzick-edwards"] = {"statistic": "cuzick-edwards", "window_population": 4321}
    keys = {"cases": {"expected": 100}, "replicates": 20_000, "null": {"replicates": 1999}}
    results = run(
        small_study(methods=methods, alternatives={}, **keys), tmp_path / "s.zarr", client
    )
    assert (results.table("critical-values").groupby("method").size() > 80).all()
    level = results.table("type-i-error")
    assert (abs(level.estimate - 0.05) < Z * level.mcse).all()


def test_an_expectation_is_not_rescaled_where_it_is_shown():
    map = replace(grid(3, 3), expected=np.full(9, 5.0), cases=np.full(9, 10.0))
    methods = {"e": {"statistic": "expectation", "null": "unconditional"}}
    first = scanlab.detect(scanlab.Study(map=map, methods=methods)).iloc[0]
    assert (first.observed, first.expected, first.relative_risk) == pytest.approx((40, 20, 2))
    assert [first.llr, first.statistic] == pytest.approx([40 * math.log(2) - 20] * 2)


def test_the_expectation_is_that_of_the_null(tmp_path):
    method = {"statistic": "expectation", "null": "unconditional", "max_share": 1}
    given = {"given": {"datasets": np.full((3, 30), 6)}}
    for name, alternatives, means in [("drawn", {}, [60, 240]), ("given", given, [90])]:
        keys = {"cases": {"expected": means}, "replicates": 2000, "null": {"replicates": 1999}}
        study = small_study(methods={"e": method}, alternatives=alternatives, **keys)
        results = run_here(study, tmp_path / name)
        for mean in means:
            trials = results.trials("e", cases=mean)
            assert abs(trials.rejected.mean() - 0.05) < Z * math.sqrt(0.05 * 0.95 * 2 / 2000)
            assert trials.statistic.median() < 5
    doubled = results.trials("e", "given").statistic
    assert doubled.tolist() == pytest.approx([180 * math.log(2) - 90] * 3)


def test_the_chunks_change_no_digit_of_a_quadratic_form(tmp_path):
    methods = {name: OTHER_TESTS[name] for name in ("tango", "meet", "whittemore")}
    found = []
    for size, steps in [(7, [50, 300]), (1000, [300])]:
        for replicates in steps:
            study = small_study(methods=methods, chunk_size=size, replicates=replicates)
            store = run_here(study, tmp_path / str(size)).store
        found.append(stored_outcomes(store))
    assert found[0] == found[1]


def test_a_global_test_gets_one_row_and_no_measure_of_location(tmp_path):
    methods = {name: OTHER_TESTS[name] for name in ("turnbull", "moran", "besag-newell-r")}
    results = run_here(small_study(methods=methods), tmp_path / "s.zarr")
    assert results.table("power").estimate.notna().all()
    assert results.table("expected-cost").estimate.isna().tolist() == [False, True, True]
    map = replace(grid(5, 6), cases=np.arange(30.0))
    rows = scanlab.detect(small_study(map=map, methods=methods))
    assert rows.method.tolist()[-3:] == ["turnbull", "moran", "besag-newell-r"]
    assert rows.observed.isna().tolist()[-3:] == [False, True, True]
    assert rows.p_value.iloc[-2] == 1 / 200


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"statistic": "tango"}, "'tango' needs scale"),
        ({"statistic": "moran", "max_share": 0.2}, "max_share does not apply to statistic 'moran'"),
        ({"statistic": "moran", "max_clusters": 2}, "does not apply to a global test"),
        ({"statistic": "meet", "p_value": "gumbel"}, "suits a maximum over zones"),
        ({"statistic": "walr", "window": "subset"}, "'subset' applies only to statistic 'scan'"),
        ({"window": "subset", "conventions": "satscan"}, "does not apply to window = 'subset'"),
        ({"neighbours": "voronoi"}, "only to statistic 'moran' or window 'upper-level-set'"),
        ({"statistic": "expectation"}, "needs null = 'unconditional'"),
        ({"statistic": "turnbull", "window_population": 1e9}, "should be below the map's"),
        ({"statistic": "meet", "scales": 1e9}, "all people are as one point"),
        ({"window": "spanning-tree"}, "the limit is 20,000,000. Lower max_share, or give max_r"),
        ({"statistic": "whittemore"}, "matrix of 8,100 × 8,100.*Merge regions, or use statistic"),
        ({"statistic": "besag-newell", "window_cases": 5}, "the limit is .* Lower max_share"),
    ],
)
def test_refusals_come_before_any_work(keys, message, tmp_path):
    side = 90 if "limit" in message or "matrix" in message else 3
    map = {"name": "grid", "rows": side, "columns": side}
    with pytest.raises(scanlab.InputError, match=message):
        run_here(small_study(map=map, alternatives={}, methods={"m": keys}), tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()
