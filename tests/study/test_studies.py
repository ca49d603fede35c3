"""Whole studies, on real workers."""

import numpy as np
import pytest
import xarray as xr

import scanlab
from scanlab.kernels.random import samplers
from tests import reference
from tests.helpers import Z, as_sets, file_times, run, small_study, stored_outcomes

PENALTIES = [(0, 0), (1, 1), (1, 0), ("1/s", "1/s"), ("1/s", "0.5/s")]

# From a plain independent implementation on the same map, with 2,000 replicates.
INDEPENDENT = {
    ("A", "circular"): [0.98, 0.50, 0.88, 0.82, 0.89],
    ("A", "flexible"): [0.97, 0.15, 0.86, 0.33, 0.63],
    ("C", "circular"): [0.87, 0.00, 0.29, 0.50, 0.59],
    ("C", "flexible"): [0.91, 0.09, 0.56, 0.47, 0.69],
}


def test_the_quickstart_agrees_with_an_independent_implementation(client, tmp_path):
    results = run(scanlab.Study.from_file("quickstart"), tmp_path / "s.zarr", client)
    for place, penalties in enumerate(PENALTIES):
        power = results.extended_power(*penalties).sel(relative_risk=3)
        for (alternative, method), values in INDEPENDENT.items():
            ours = power.sel({"alternative": alternative, "method": method})
            error = ours.mcse.item() * np.sqrt(1 + 1000 / 2000)
            assert abs(ours.estimate.item() - values[place]) <= Z * error + 0.005  # rounding


@pytest.mark.parametrize("cases", [{"total": 400}, {"expected": 400}, {"rate": 0.1}])
def test_a_true_null_is_rejected_at_rate_alpha(client, tmp_path, cases):
    rng = np.random.default_rng(0)
    map = scanlab.Map(
        ids=tuple(f"r{i}" for i in range(40)),
        x=rng.random(40),
        y=rng.random(40),
        population=rng.uniform(20, 200, 40),
    )
    methods = {way: {"direction": way} for way in ("high", "low", "both")}
    methods["flexible"] = {"window": "flexible", "max_regions": 6}
    study = scanlab.Study(
        map=map,
        cases=cases,
        methods=methods,
        alpha=[0.05, 0.01],
        replicates=20_000,
        null={"replicates": 19_999},
    )
    rows = run(study, tmp_path / "s.zarr", client).table("power")
    assert len(rows) == 8
    error = np.sqrt(2 * rows.alpha * (1 - rows.alpha) / 20_000)
    assert (abs(rows.estimate - rows.alpha) < Z * error).all()


def test_stored_outcomes_are_the_plain_scan_of_the_scenarios_stream(small_results):
    scenario, squares = small_results.scenarios[0], small_results.map
    map = scanlab.Map(
        ids=squares.ids,
        x=np.round(squares.x * 12),
        y=np.round(squares.y * 12),
        population=squares.population,
    )
    counts = samplers.draw(scenario.sampler(map), scenario.stream, range(280, 300))
    stored = small_results.replicates("circular", "hot", regions=True).isel(
        rank=0, replicate=slice(280, None)
    )
    zones = reference.circular_zones(map, max_share=0.5)
    expected = [reference.scan(zones, row, map.baseline) for row in counts.tolist()]
    assert stored.statistic.values == pytest.approx([statistic for statistic, _ in expected])
    assert as_sets(stored.detected.values) == [zone for _, zone in expected]
    assert stored.total.values.tolist() == counts.sum(axis=1).tolist()


def test_clusters_have_their_relative_risks(client, tmp_path):
    clusters = [
        {"regions": [1, 2], "relative_risk": [3, 4]},
        {"centre": "15", "radius": 1 / 6, "relative_risk": 0.5},
    ]
    study = small_study(
        cases={"rate": 0.002}, alternatives={"two": {"clusters": clusters}}, replicates=2000
    )
    totals = (
        run(study, tmp_path / "s.zarr", client).replicates("circular", "two", relative_risk=4).total
    )
    mean = 2 * (2 * 4 + 5 * 0.5 + 23)
    assert abs(totals.mean() - mean) < Z * np.sqrt(mean / 2000)


def test_workers_and_chunk_size_change_nothing(client, tmp_path):
    changes = {"cases": {"expected": 90}, "null": {"replicates": 99, "totals": [60, 150]}}
    scanlab.run(small_study(**changes), tmp_path / "one.zarr", workers=1, progress=False)
    for size in (37, 64):
        run(small_study(chunk_size=size, **changes), tmp_path / f"{size}.zarr", client)
        assert stored_outcomes(tmp_path / f"{size}.zarr") == stored_outcomes(tmp_path / "one.zarr")


def test_extending_a_study_computes_only_what_is_new(client, tmp_path, caplog):
    store = tmp_path / "grown.zarr"
    run(small_study(replicates=150, chunk_size=100, methods={"circular": {}}), store, client)
    before = file_times(store)
    hot = {"centre": "15", "size": 5, "relative_risk": [1.5, 2.2]}
    larger = small_study(alternatives={"hot": hot, "cold": {"regions": ["1"], "relative_risk": 0}})
    run(larger, store, client)
    assert f"{2 * (4 * 300 + 199) - 499:,} replicates to compute" in caplog.text
    after = file_times(store)
    rewritten = {path for path in before if before[path] != after[path]}
    assert {path.name[:5] for path in rewritten} == {"c.0.1"}  # the chunks that were half full
    assert stored_outcomes(store) == stored_outcomes(
        run(larger, tmp_path / "fresh.zarr", client).store
    )

    everything = file_times(store, "**/*")
    run(larger, store, client)
    assert file_times(store, "**/*") == everything


def test_a_smaller_study_deletes_nothing(client, tmp_path):
    full = run(small_study(), tmp_path / "s.zarr", client).power()
    smaller = run(small_study(replicates=10, methods={"circular": {}}), tmp_path / "s.zarr", client)
    xr.testing.assert_identical(smaller.power(), full)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"seed": 6}, r"seed \(5, now 6\)"),
        ({"map": {"name": "grid", "rows": 6, "columns": 5}}, "map.x"),
        ({"cases": {"expected": 90}}, "cases.expected"),
        (
            {"methods": {"circular": {"max_share": 0.2}}},
            r"methods.circular.max_share \(0.5, now 0.2\)",
        ),
        ({"methods": {"circular": {"direction": "low"}}}, "methods.circular.direction"),
        (
            {"alternatives": {"hot": {"regions": ["1"], "relative_risk": 2.2}}},
            "alternatives.hot.regions",
        ),
    ],
)
def test_a_changed_definition_is_refused_and_nothing_is_written(client, tmp_path, change, field):
    store = tmp_path / "s.zarr"
    run(small_study(replicates=5), store, client)
    before = file_times(store, "**/*")
    with pytest.raises(scanlab.InputError, match=f"different {field}"):
        run(small_study(**change), store, client)
    assert file_times(store, "**/*") == before


def test_xarray_opens_a_store_without_scanlab(small_results):
    with xr.open_datatree(small_results.store, engine="zarr", consolidated=False) as tree:
        assert tree.region.values.tolist() == list(small_results.map.ids)
        assert tree.population.sel(region="7") == 1000
        assert tree.attrs["scanlab"]["format_version"] == 2
        assert tree.attrs["scanlab"]["study"]["seed"] == 5
        (series,) = (
            node
            for node in tree["outcomes"].leaves
            if node.attrs["method"] == "flexible" and "alternative" in node.coords
        )
        assert series.statistic.dims == ("scenario", "replicate", "rank")
        assert series.alternative.values.tolist() == ["hot"]
        ours = small_results.replicates("flexible", "hot")
        assert np.array_equal(series.statistic[0], ours.statistic)


def test_no_cases_means_no_cluster_and_no_rejection(client, tmp_path):
    results = run(small_study(cases={"total": [0, 1]}), tmp_path / "s.zarr", client)
    assert (results.power().estimate == 0).all()
    assert (results.replicates("circular", cases=0).zone == -1).all()
    assert results.power_distribution().estimate.size == 0
