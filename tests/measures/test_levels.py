"""Whole studies hold their levels: where the total varies, and where methods are compared."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scanlab
from scanlab import api
from scanlab.execution.resources import Resources
from scanlab.methods.discreteness import is_discrete
from scanlab.store.survey import survey
from tests.helpers import Z, grid, run, run_here, stored_outcomes

SINGLE = {"one": {"max_regions": 1}}


def discrete_study(**changes):
    keys = {"map": grid(6, 6), "cases": {"expected": 35}, "methods": SINGLE, "replicates": 40_000}
    return scanlab.Study(**keys | changes)


def uneven(map, spread):
    people = map.population * np.random.default_rng(0).lognormal(0, spread, len(map))
    return scanlab.Map(ids=map.ids, x=map.x, y=map.y, population=people.round())


def assert_holds(rows):
    """The trials' error, and the nulls' as if there were only one."""
    error = np.sqrt(rows.alpha * (1 - rows.alpha) * (1 / rows.replicates + 1 / 9999))
    assert (rows.estimate < rows.alpha + Z * error).all(), rows


def test_a_discrete_statistic_is_tested_at_each_totals_own_null(client, tmp_path):
    results = run(discrete_study(), tmp_path / "s.zarr", client)
    own = discrete_study(null={"totals": list(range(8, 66))})
    expected = run(own, tmp_path / "own.zarr", client).table("power")
    pd.testing.assert_frame_equal(results.table("power"), expected)
    assert expected.estimate[0] == pytest.approx(0.022, abs=0.0005 + Z * expected.mcse[0])


def test_listed_totals_are_still_interpolated(client, tmp_path):
    results = run(discrete_study(null={"totals": [20, 30, 40, 50]}), tmp_path / "s.zarr", client)
    assert results.table("critical-values").cases.tolist() == [20, 30, 40, 50]
    assert not results.notes
    with pytest.raises(AssertionError):  # so the next test can fail
        assert_holds(results.table("power"))


@pytest.mark.parametrize(
    "changes",
    [
        {"map": uneven(grid(6, 6), 0.02)},
        {"map": uneven(grid(6, 6), 0.1), "cases": {"rate": 0.002, "model": "bernoulli"}},
        {"methods": {"low": {"max_regions": 5, "direction": "both"}}, "cases": {"expected": 90}},
        pytest.param({"cases": {"expected": 350}}, marks=pytest.mark.slow),
        pytest.param(
            {
                "methods": {
                    name: {"statistic": name, "max_radius": 0.1} for name in ("glass", "walr")
                }
            },
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_default_holds_the_level(client, tmp_path, changes):
    study = discrete_study(alpha=[0.1, 0.05, 0.01], **changes)
    assert_holds(run(study, tmp_path / "s.zarr", client).table("power"))


def test_a_smooth_statistic_is_interpolated_and_holds_the_level(client, tmp_path):
    methods = {"circles": {"max_regions": 15}, "flexible": {"window": "flexible", "max_regions": 6}}
    keys = {"map": {"name": "tokyo"}, "cases": {"expected": 200}, "alpha": [0.1, 0.05, 0.01]}
    results = run(discrete_study(methods=methods, **keys), tmp_path / "s.zarr", client)
    assert results.table("critical-values").cases.unique().tolist() == [125, 150, 200, 250, 300]
    assert_holds(results.table("power"))


@pytest.mark.parametrize("size", [999, 9999])
def test_bunched_values_are_discrete_and_skewed_ones_are_not(size):
    null = np.random.default_rng(size).gumbel(size=(40, size))
    assert all(is_discrete(each.round() + 0.2 * (each % 1)) for each in null)
    assert all(is_discrete(np.where(each > 3.5, each, -np.inf)) for each in null)
    assert np.mean([is_discrete(np.exp(each / 2)) for each in null]) < 0.5


def test_supplied_data_sets_get_nulls_at_their_own_totals(client, tmp_path):
    counts = np.zeros((3, 36), int)
    counts[:, 0] = [31, 34, 47]
    np.save(tmp_path / "given.npy", counts)
    study = discrete_study(cases=None, alternatives={"given": {"datasets": tmp_path / "given.npy"}})
    critical = run(study, tmp_path / "s.zarr", client).table("critical-values")
    assert critical.cases.tolist() == [31, 34, 40, 47]


def test_a_run_that_ends_between_its_rounds_is_unfinished(client, tmp_path, cli):
    study, store = discrete_study(replicates=500), tmp_path / "s.zarr"
    run_here(study, store)
    code, out, _ = cli("status", store)
    assert code == 1 and "more nulls may be needed" in out
    assert "nulls of their own" in scanlab.open(store).caveat
    assert not run(study, store, client).notes
    assert cli("status", store)[0] == 0


@pytest.mark.slow
def test_shards_agree_on_the_nulls_whenever_they_start(client, tmp_path, caplog):
    study, store = discrete_study(replicates=9000, chunk_size=4000), tmp_path / "s.zarr"
    resources = [Resources(client=client, shard=(n, 3), progress=False) for n in range(3)]
    early = api.assess(study, store, resources[2])
    api.run_with(study, store, resources[0])
    api.execute(early, resources[2])
    assert not survey(str(store), verify=True).is_complete
    api.run_with(study, store, resources[1])
    assert survey(str(store), verify=True).is_complete
    whole = run(study, tmp_path / "whole.zarr", client)
    assert stored_outcomes(store) == stored_outcomes(whole.store)
    assert len(list(Path(store).glob("outcomes/null-*"))) == 2


@pytest.mark.long
@pytest.mark.parametrize("nulls", [999, 9999])
def test_methods_that_are_equal_by_symmetry_are_seldom_called_different(tmp_path, nulls):
    """Strips across and strips down, and a square cluster in the middle."""
    ids = np.array(grid(8, 8).ids).reshape(8, 8)
    strips = {
        name: {
            "zones": [row[at : at + n] for row in lines for n in range(1, 5) for at in range(9 - n)]
        }
        for name, lines in (("across", ids.tolist()), ("down", ids.T.tolist()))
    }
    square = {"square": {"regions": ids[3:5, 3:5].ravel().tolist(), "relative_risk": 2}}
    keys = {"map": grid(8, 8), "cases": {"total": 320}, "methods": strips, "alternatives": square}
    studies = [
        scanlab.Study(seed=seed, replicates=10_000, null={"replicates": nulls}, **keys)
        for seed in range(100)
    ]
    rows = pd.concat(
        run_here(study, tmp_path / f"{study.seed}.zarr").table("comparison", interval=True)
        for study in studies
    )
    allowed = 0.05 + Z * math.sqrt(0.05 * 0.95 / len(studies))
    assert (rows.p_value <= 0.05).mean() <= allowed
    assert ((rows.lower > 0) | (rows.upper < 0)).mean() <= allowed
    assert (rows.estimate.abs() > 1.96 * rows.mcse).mean() <= allowed
    discordant = rows.only_method + rows.only_versus
    mcnemar = (rows.only_method - rows.only_versus).abs() > 1.96 * np.sqrt(discordant)
    assert mcnemar.mean() > allowed  # so this case does tell the two apart


def test_a_null_that_was_cut_short_and_then_made_smaller_is_still_judged(client, tmp_path):
    store = tmp_path / "s.zarr"
    api.assess(discrete_study(), store, Resources()).extension.apply()
    assert not run(discrete_study(replicates=10, null={"replicates": 99}), store, client).notes
