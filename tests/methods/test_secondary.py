"""Secondary clusters and their nested nulls."""

from dataclasses import replace

import numpy as np
import pytest

import scanlab
from scanlab.methods.secondary.nested import NestedNull
from scanlab.methods.secondary.ranking import Ranker
from tests import reference
from tests.helpers import Z, as_sets, grid, make_method, random_map, run, small_study


def plain_sequence(map, counts, rule, buffer, centres, rounded):
    """(LLR, the zones that have it) for each cluster, following the clusters given."""
    counts, baseline = np.array(counts, float), map.baseline.copy()
    gone = frozenset()
    for zone, centre in centres:
        on_map = replace(map, population=baseline) if rule == "remove" else map
        zones = reference.circular_zones(on_map, max_share=0.5)
        zones = (
            {each - gone for each in zones}
            if rule == "remove"
            else {z for z in zones if not z & gone}
        )
        llrs = reference.candidates(zones, counts.tolist(), baseline.tolist())
        top = max(llrs.values(), default=None)
        yield top, {each for each, value in llrs.items() if value > top - 1e-9}

        squares = reference.squared_distances(map, centre)
        others = sorted(square for i, square in enumerate(squares) if i not in zone)[:buffer]
        taken = np.array(
            [i in zone or square <= max(others, default=-1) for i, square in enumerate(squares)]
        )
        if rule in ("standard", "remove"):
            gone |= set(np.flatnonzero(taken).tolist())
        if rule == "remove":
            counts[taken] = baseline[taken] = 0
        elif rule == "replace" and baseline[~taken].any():
            counts[taken] = baseline[taken] * counts[~taken].sum() / baseline[~taken].sum()
            counts[taken] = np.floor(counts[taken] + 1e-9) if rounded else counts[taken]
        elif rule == "refit":
            for part in (taken, ~taken):
                baseline[part] *= counts[part].sum() / baseline[part].sum()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("rule", "buffer"),
    [
        ("standard", 0),
        ("standard", 1),
        ("remove", 0),
        ("remove", 2),
        ("replace", 0),
        ("replace", 1),
        ("replace rounded-down", 1),
        ("refit", 0),
    ],
)
def test_each_rule_follows_its_definition(rule, buffer, seed):
    rng = np.random.default_rng([3, seed])
    map = random_map(rng, 16)
    counts = rng.poisson(200 * map.baseline / map.baseline.sum() * np.exp(rng.normal(0, 0.5, 16)))
    rule, _, rounded = rule.partition(" ")
    nested = {} if rule == "standard" else {"nested_replicates": 19}
    nested |= {"replacement": rounded} if rounded else {}
    method = make_method(map, secondary=rule, buffer=buffer, max_clusters=3, **nested)
    found = [each.cluster for each in Ranker(method).findings(counts, 0)]
    zones = as_sets([cluster.members for cluster in found])
    chosen = [(zone, cluster.centre) for zone, cluster in zip(zones, found, strict=True)]
    expected = plain_sequence(map, counts, rule, buffer, [*chosen, (None, None)], rounded)
    for cluster, zone in zip(found, zones, strict=True):
        llr, best = next(expected)
        assert cluster.statistic == pytest.approx(llr, abs=1e-9)
        assert zone in best
    assert len(found) == 3 or next(expected)[0] is None


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_stopping_early_gives_the_decisions_of_the_full_null(alpha):
    method = make_method(grid(5, 5))
    blocks = NestedNull(lambda: method, 60, 1, 999)._statistics(-np.inf)
    full = np.concatenate([statistics for _, statistics in blocks])
    reused, stopped_early = NestedNull(lambda: method, 60, 1, 999), 0
    for statistic in np.random.default_rng(0).permutation(np.unique(full))[::2]:
        exact = reference.p_value(statistic, full)
        p = NestedNull(lambda: method, 60, 1, 999).p_value(statistic, alpha)
        assert p == exact if exact <= alpha else p > alpha
        assert reused.p_value(statistic, alpha) == p
        stopped_early += p != exact
    assert stopped_early

    unfinished = NestedNull(lambda: method, 60, 1, 999)
    for _ in range(2):
        unfinished.p_value(0.5, 0.05)
    assert list(unfinished._known) == [range(128)]


@pytest.mark.slow
def test_a_second_cluster_is_tested_at_its_level_and_found_more_often_after_removal(
    client, tmp_path
):
    strong = {"regions": ["1"], "relative_risk": 15}
    methods = {rule: {"secondary": rule, "max_clusters": 2} for rule in ("standard", "remove")}
    methods["remove"]["nested_replicates"] = 199
    alternatives = {
        "one": strong,
        "two": {"clusters": [strong, {"regions": ["30"], "relative_risk": 2.5}]},
    }
    study = small_study(
        cases={"total": 400}, alternatives=alternatives, methods=methods, replicates=1500
    )
    results = run(study, tmp_path / "s.zarr", client)
    second = results.table("secondary-power").query("rank == 2 and counted == 'jointly'")
    rate = second.set_index(["alternative", "method"]).estimate
    # Data sets with equal remaining totals share a null. With a deviation of 9.5 in that total,
    # they are spread over the equivalent of 2 √π × 9.5 = 33 nulls.
    assert abs(rate["one", "remove"] - 0.05) < Z * np.sqrt(
        0.05 * 0.95 * (1 / 1500 + 1 / (33 * 199))
    )
    assert rate["one", "standard"] < 0.01
    assert rate["two", "remove"] > rate["two", "standard"] + 0.2
    with pytest.raises(scanlab.InputError, match="cannot decide a larger one"):
        results.at_alpha(0.1).power()


@pytest.mark.parametrize("method", ["standard", "remove"])
def test_measures_of_several_clusters_equal_plain_loops(full_results, method):
    results = full_results
    trials = results.replicates(method, "hot", regions=True)
    null = results.replicates(method).statistic.values[:, 0]
    p = np.array(
        [[reference.p_value(value, null) for value in row] for row in trials.statistic.values]
    )
    if method == "remove":
        p[:, 1] = trials.p_value.values[:, 1]
    jointly = np.logical_and.accumulate(p <= 0.05, axis=1)
    ours = results.measure("secondary-power").estimate.sel(
        {"method": method, "alternative": "hot", "relative_risk": 2.2}
    )
    assert ours.sel(counted="jointly").values.ravel() == pytest.approx(jointly.mean(axis=0))
    assert ours.sel(counted="separately").values.ravel() == pytest.approx((p <= 0.05).mean(axis=0))

    union = (trials.detected.values & jointly[:, :, None]).any(axis=1)
    s = union[:, results.scenarios[0].true_regions(results.map)].sum(axis=1)
    weights = np.sqrt(s / 5 * np.maximum(1 - 0.1 * (union.sum(axis=1) - s), 0))
    extended = results.extended_power(0.2, 0.1).estimate.sel({"method": method})
    assert extended.item() == pytest.approx(weights.mean())
