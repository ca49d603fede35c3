"""The other statistics and the Bernoulli model, against their plain twins."""

import numba
import numpy as np
import pytest
from scipy import stats

import scanlab
from scanlab.kernels.exponential import exp
from scanlab.kernels.statistics.averages import BATCH
from scanlab.methods.protocol.method import Sample
from tests import reference
from tests.helpers import (
    OVER_CIRCLES,
    Z,
    as_sets,
    file_times,
    grid,
    make_method,
    problem,
    random_counts,
    random_map,
    run,
    small_study,
    zone_sets,
)
from tests.methods.test_scan import most_likely

RADIUS = 3.5


def first_cluster(method, counts):
    return next(method.clusters(np.array(counts, float), np.zeros(len(counts), bool)), None)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("statistic", ["scan", "penalized", "blass", "glass"])
def test_maxima_over_zones_equal_their_definitions(statistic, seed):
    map, keys, model, counts = problem(seed)
    keys = keys | {"statistic": statistic, "max_radius": RADIUS}
    method = make_method(map, **keys)
    zones = reference.circular_zones(map, max_radius=RADIUS)
    if statistic == "glass":
        people = map.baseline.astype(int)
        null = np.random.default_rng(seed).multivariate_hypergeometric(
            people, people.sum() // 2, 20
        )
        method = make_method(map, calibration=method.calibrate(Sample(null)), **keys)
        null_llrs = [
            reference.candidates(zones, row, map.baseline, **model) for row in null.tolist()
        ]
        local = reference.local_statistics(zones, null_llrs)
    for row, found, zone in zip(counts.tolist(), *most_likely(method, counts), strict=True):
        scores = reference.candidates(zones, row, map.baseline, **model)
        if statistic == "penalized":
            scores = reference.penalized_scores(reference.uniform_weights(map, RADIUS), scores)
        elif statistic == "blass":
            scores = reference.blass_scores(zones, scores, len(map))
        elif statistic == "glass":
            scores = reference.glass_scores(local, scores)
        expected, expected_zone = reference.best_of(scores, row)
        assert zone == expected_zone
        # GLASS divides by a fitted scale, so the LLRs' rounding reaches it as a relative error.
        expected = method.no_cluster if expected is None else expected
        assert found == pytest.approx(expected, abs=1e-8, rel=1e-10)
        # Observed data take the route that allows fractions, and must get the same answer.
        alone = first_cluster(method, row)
        assert (alone.statistic, *as_sets([alone.members])) == (found, zone) if zone else not alone


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("window", ["circular", "flexible"])
def test_averages_over_zones_equal_their_definitions(window, seed):
    map, keys, model, counts = problem(seed)
    if window == "circular":
        keys, weights = keys | {"max_radius": RADIUS}, reference.uniform_weights(map, RADIUS)
    else:
        keys = keys | {"window": window, "max_regions": 5, "weights": "equal"}
        zones = reference.flexible_zones(map, max_regions=5)
        weights = dict.fromkeys(zones, 1 / len(zones))
    walr = make_method(map, statistic="walr", posterior="full", **keys)
    walrs = make_method(map, statistic="walrs", **keys)
    full, restricted = (method.most_likely(Sample(counts)) for method in (walr, walrs))
    for i, row in enumerate(counts.tolist()):
        llrs = reference.candidates(weights, row, map.baseline, **model)
        average, by_region, membership = reference.averaged(weights, llrs, len(map))
        assert full["statistic"][i, 0] == pytest.approx(average, abs=1e-8)
        assert restricted["statistic"][i, 0] == pytest.approx(max(by_region), abs=1e-8)
        alone = first_cluster(walrs, row)
        if not llrs:
            assert alone is None
            assert not restricted["members"][i].any()
            continue
        assert by_region[alone.centre] == pytest.approx(max(by_region), abs=1e-8)
        assert full["membership"][i] == pytest.approx(membership(), abs=1e-8)
        expected = np.array(membership(alone.centre))
        assert restricted["membership"][i] == pytest.approx(expected, abs=1e-8)
        assert alone.membership == pytest.approx(expected, abs=1e-8)
        cluster = np.unpackbits(restricted["members"][i, 0], count=len(map))
        assert cluster.tolist() == (expected >= 0.5 - 1e-9).tolist()


@pytest.mark.parametrize("total", [300, 16_383, 16_384])
def test_terms_from_the_table_give_the_bits_of_those_computed(total):
    map = grid(5, 5)
    method = make_method(map, statistic="walr", max_radius=0.5, direction="both")
    counts = np.random.default_rng(3).multinomial(total, np.full(25, 0.04), BATCH + 50)
    counts[0, :2] += np.array([1, -1]) * min(counts[0, 1], 300)  # beyond the table's reach
    together, few = (method.most_likely(Sample(rows)) for rows in (counts, counts[:20]))
    assert all(np.array_equal(together[name][:20], few[name]) for name in few)
    alone = [first_cluster(method, row).statistic for row in counts[:20]]
    assert few["statistic"][:, 0] == pytest.approx(alone, abs=1e-8)


def test_the_posterior_risk_averages_the_one_cluster_fits():
    map, _, _, counts = problem(0)
    row, weights = counts[6], reference.uniform_weights(map, RADIUS)
    llrs = reference.candidates(weights, row.tolist(), map.baseline, direction="both")
    terms = {zone: weight * np.exp(llrs.get(zone, 0)) for zone, weight in weights.items()}
    expected, shares = np.zeros(len(map)), map.baseline / map.baseline.sum()
    for zone, term in terms.items():
        inside = np.isin(np.arange(len(map)), list(zone))
        for part in (inside, ~inside):
            rate = row[part].sum() / row.sum() / shares[part].sum() if zone in llrs else 1
            expected[part] += rate * term / sum(terms.values())
    method = make_method(
        map, statistic="walr", posterior="full", direction="both", max_radius=RADIUS
    )
    assert first_cluster(method, row).risk == pytest.approx(expected)


def test_the_vectorised_exponential_is_accurate():
    values = np.random.default_rng(0).uniform(-700, 700, 20_000)
    ours = numba.njit(lambda values: [exp(value) for value in values])(values)
    assert np.abs(ours / np.exp(values) - 1).max() < 4 * np.finfo(float).eps


def weights_of(method):
    zones = method.setting.zones
    return dict(
        zip(zone_sets(zones), method.setting.prepared["weight"][zones.is_zone], strict=True)
    )


def test_users_give_weights_by_centre_or_by_zone(tmp_path):
    map = scanlab.Map(
        ids=tuple("abc"), x=np.array([0, 1, 3.0]), y=np.zeros(3), population=np.ones(3)
    )
    path = tmp_path / "weights.csv"
    keys = {"statistic": "walr", "max_regions": 2, "weights": str(path)}
    path.write_text("id,weight\na,1\nb,3\n")
    found = {
        tuple(sorted(zone)): w for zone, w in weights_of(make_method(map, **keys)).items() if w
    }
    assert found == pytest.approx({(0,): 1 / 8, (1,): 3 / 8, (0, 1): 1 / 2})
    path.write_text("regions,weight\nc b,3\na,1\n")
    found = {
        tuple(sorted(zone)): w for zone, w in weights_of(make_method(map, **keys)).items() if w
    }
    assert found == pytest.approx({(0,): 1 / 4, (1, 2): 3 / 4})
    path.write_text("regions,weight\na c,1\n")
    with pytest.raises(scanlab.InputError, match="not a zone of the window: 'a c'"):
        make_method(map, **keys)


@pytest.mark.parametrize("model", ["poisson", "bernoulli"])
@pytest.mark.slow
def test_every_statistic_holds_its_alpha(client, tmp_path, model):
    rng = np.random.default_rng(0)
    places = {"x": rng.random(40), "y": rng.random(40)}
    map = scanlab.Map(
        ids=tuple(f"r{i}" for i in range(40)), population=rng.integers(10, 80, 40) * 1.0, **places
    )
    methods = {
        name: {"statistic": name, "max_radius": 0.3, "direction": "both"} for name in OVER_CIRCLES
    }
    methods["restricted"] = {"statistic": "restricted", "window": "flexible", "max_regions": 12}
    methods["elliptic"] = {"window": "elliptic", "max_regions": 8}
    counts = {"replicates": 8000, "null": {"replicates": 7999}}
    study = scanlab.Study(
        map=map, cases={"total": 400, "model": model}, methods=methods, alpha=[0.05, 0.01], **counts
    )
    rows = run(study, tmp_path / "s.zarr", client).table("type-i-error")
    assert len(rows) == 2 * (len(OVER_CIRCLES) + 2)
    assert (
        abs(rows.estimate - rows.alpha) < Z * np.sqrt(2 * rows.alpha * (1 - rows.alpha) / 8000)
    ).all()


def test_calibration_is_a_stage_that_is_stored_and_resumed(client, tmp_path):
    keys = {
        "methods": {"g": {"statistic": "glass", "calibration_replicates": 100}},
        "cases": {"expected": [60, 90]},
        "null": {"replicates": 199, "totals": [40, 150]},
    }
    store = tmp_path / "s.zarr"
    run(small_study(replicates=50, chunk_size=64, **keys), store, client)
    calibration = file_times(store, "outcomes/calibration-*/*/local_maximum/c.*")
    assert len(calibration) == 4
    lost = next(iter(calibration))
    lost.unlink()
    grown = run(small_study(**keys), store, client)
    assert {
        path for path, time in file_times(store).items() if calibration.get(path, time) != time
    } == {lost}
    fresh = run(small_study(**keys), tmp_path / "fresh.zarr", client)
    assert grown.replicates("g", "hot", cases=90).identical(fresh.replicates("g", "hot", cases=90))
    assert grown.critical_values().identical(fresh.critical_values())


def test_the_cramer_von_mises_criterion_is_scipys(full_results):
    fits = full_results.table("gumbel-fit")
    assert fits.estimate.is_monotonic_decreasing
    points = full_results.table("gumbel-quantiles", rank=[1, 20])
    for rank, zone in points.groupby("rank"):
        fit = fits[fits["rank"] == rank].iloc[0]
        assert (fit.location, fit.scale) == pytest.approx(
            reference.gumbel_parameters(zone.estimate.tolist())
        )
        fitted = stats.gumbel_r(fit.location, fit.scale)
        assert fit.estimate == pytest.approx(
            stats.cramervonmises(zone.estimate, fitted.cdf).statistic
        )
        assert zone.gumbel.tolist() == pytest.approx(fitted.ppf((np.arange(1000) + 0.5) / 1000))


@pytest.mark.parametrize("name", ["scan", "penalized", "blass", "glass"])
def test_exact_cluster_power_sums_the_counts_that_are_significant(full_results, name):
    evidence = full_results._evidence
    nulls = evidence.entries(evidence.ledger.with_role("null"))
    (null,) = (entry for entry in nulls if entry.method.name == name)
    method, map = evidence.method(null), full_results.map
    inside = full_results.scenarios[0].true_regions(map)
    step = np.flatnonzero(
        (method.setting.zones.members(np.arange(method.setting.zones.region.size)) == inside).all(
            axis=1
        )
    )
    statistics = next(evidence.statistics(null))
    significant = []
    for cases in range(91):
        counts = np.where(inside, cases / 5, (90 - cases) / 25)
        significant.append(reference.p_value(method.scores(counts)[step].max(), statistics) <= 0.05)
    expected = stats.binom.pmf(np.flatnonzero(significant), 90, 11 / (11 + 25)).sum()
    assert 0.05 < expected < 0.95
    assert full_results.table("cluster-power").set_index("method").estimate[name] == pytest.approx(
        expected
    )
    by_centre = full_results.table("cluster-power-map", radius=1 / 6, relative_risk=2.2)
    assert by_centre.set_index(["method", "region"]).estimate[name, "15"] == pytest.approx(expected)


def test_the_posterior_map_is_the_mean_membership(full_results):
    kept = full_results.replicates("walr").membership.astype(float)
    assert full_results.table("posterior-map").estimate.values == pytest.approx(
        kept.mean("replicate").values
    )


@pytest.mark.parametrize("total", [0, 3, 400])
def test_looked_up_terms_are_the_computed_ones(total):
    map = random_map(np.random.default_rng(total), 13)
    method = make_method(map, statistic="walrs", max_radius=RADIUS, direction="both")
    counts = random_counts(np.random.default_rng(1), map, [total] * 150)[:-1]
    together = method.most_likely(Sample(counts))
    apart = [method.most_likely(Sample(part)) for part in np.array_split(counts, 4)]
    for name, values in together.items():
        assert (values == np.concatenate([part[name] for part in apart])).all()
