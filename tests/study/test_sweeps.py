"""Sweeps, against the same scenarios and methods written out one by one."""

import csv
import io
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import scanlab
from scanlab.generators.local_power import risk_for
from scanlab.kernels.random import samplers
from scanlab.methods.protocol.method import Sample
from scanlab.methods.team import Team
from scanlab.study.plan import make_plan
from tests.helpers import (
    WIDE,
    catalogue_map,
    file_times,
    make_method,
    random_map,
    run,
    small_study,
    stored_outcomes,
    wide_study,
)
from tests.methods.test_own_work import plugin

VALUES = ["estimate", "mcse", "replicates"]


@pytest.fixture
def wide_copy(wide_results, tmp_path):
    return shutil.copytree(wide_results.store, tmp_path / "wide.zarr")


def test_a_sweep_gives_what_its_steps_give_alone(wide_results, client, tmp_path):
    for centre, size, risk, share in [("b", 2, 2, 0.2), ("h", 3, 4, 0.5), ("a", 2, 4, 0.3)]:
        alone = wide_study(
            alternatives={"other": {"centre": centre, "size": size, "relative_risk": risk}},
            methods={"named": {"max_share": share}},
        )
        alone = run(alone, tmp_path / f"{centre}.zarr", client)
        where = {"centre": centre, "size": size, "relative_risk": risk, "max_share": share}
        for measure in ("power", "accuracy", "power-distribution"):
            ours = wide_results.table(measure, where=where)[VALUES]
            pd.testing.assert_frame_equal(ours, alone.table(measure)[VALUES])
        swept = wide_results.replicates("circular", "all", where=where, regions=True)
        xr.testing.assert_equal(swept, alone.replicates("named", "other", regions=True))
        assert wide_results.counts("all", where=where).equals(alone.counts("other"))
        assert wide_results.zone_count("circular", where={"max_share": share}) == alone.zone_count(
            "named"
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_team_finds_what_each_method_finds_alone(seed):
    rng = np.random.default_rng(seed)
    map, model = random_map(rng, 13), ["poisson", "bernoulli"][seed % 2]
    common = {"direction": ["high", "low", "both"][seed % 3]}
    keys = [{"max_share": share} for share in (0.6, 1, 0.8)] + [{"max_radius": 2}]
    keys += [{"window": "flexible", "max_regions": size} for size in (3, 6)]
    keys += [{"max_share": 0.8, "min_cases": 3}, {"statistic": "blass"} | keys[0]]
    keys += [{"window": "elliptic", "max_share": share} for share in (0.6, 0.8)]
    methods = [make_method(map, model, **common, **each) for each in keys]
    sampler = samplers.without_replacement(12, map.baseline, np.ones(len(map)))
    sample, team = Sample(samplers.draw(sampler, seed, range(300))), Team(methods, "trial")
    assert len(team._wider) >= 3
    for method, together in zip(methods, team.apply(sample), strict=True):
        for name, values in method.most_likely(sample).items():
            assert np.array_equal(together[name], values)


def test_rows_and_datasets_carry_the_swept_keys(wide_results):
    rows = wide_results.table("power")
    keys = ["alternative", "centre", "size", "relative_risk", "cases", "method", "max_share"]
    assert list(rows) == [*keys, "alpha", *VALUES]
    assert len(rows) == 12 * 2 * 2 * 4
    assert rows.max_share.isna().tolist() == (rows.method == "flexible").tolist()
    chosen = {"centre": "c", "size": 3, "relative_risk": 4, "method": "circular", "max_share": 0.3}
    (row,) = wide_results.table("power", where=chosen).estimate
    assert wide_results.power().estimate.sel(chosen).item() == row
    paired = wide_results.table("comparison")
    assert list(paired)[5:10] == ["method", "max_share", "versus", "versus_max_share", "alpha"]
    assert len(paired) == 12 * 2 * 2 * 6


def test_plain_xarray_gets_statistics_by_scenario_with_the_swept_keys(wide_results):
    with xr.open_datatree(wide_results.store, engine="zarr", consolidated=False) as tree:
        (node,) = (
            node
            for node in tree["outcomes"].leaves
            if node.attrs.get("max_share") == 0.3 and "centre" in node.coords
        )
        keys = ["centre", "size", "relative_risk"]
        statistic = node["statistic"].set_index(scenario=keys).sel(scenario=("c", 3, 4.0))
        where = {"centre": "c", "size": 3, "relative_risk": 4, "max_share": 0.3}
        assert node.sizes["scenario"] == 48
        assert np.array_equal(
            statistic, wide_results.replicates("circular", "all", where=where).statistic
        )


def test_a_pair_may_be_asked_for_either_way_round(wide_results):
    one, other = (
        wide_results.table("comparison", where={"max_share": a, "versus_max_share": b})
        for a, b in ((0.2, 0.5), (0.5, 0.2))
    )
    assert one.estimate.tolist() == (-other.estimate).tolist()
    assert one.p_value.tolist() == pytest.approx(other.p_value.tolist())


def test_selecting_both_sides_gives_every_pair_between_them(wide_results):
    where = {"centre": "a", "size": 2, "relative_risk": 2, "max_share": 0.3}
    rows = wide_results.table("comparison", where=where | {"versus_max_share": [0.2, 0.5]})
    assert rows.versus_max_share.tolist() == [0.2, 0.5]


@pytest.mark.parametrize("where", [{"method": "flexible"}, {"max_share": None}, {"max_share": ""}])
def test_methods_that_lack_a_swept_key_can_be_selected(wide_results, where):
    for measure in ("power", "critical-values", "detection-map"):
        rows = wide_results.table(measure, where=where)
        assert set(rows.method) == {"flexible"} and rows.max_share.isna().all()
    with pytest.raises(scanlab.InputError, match="no rows to draw against max_share"):
        wide_results.plot("power", x="max_share", where=where)


def test_one_step_never_gets_two_rows(client, tmp_path):
    files = [tmp_path / folder / "counts.npy" for folder in "uvw"]
    for file, count in zip(files, (1, 2, 2), strict=True):
        file.parent.mkdir()
        np.save(file, np.full((2, 30), count))

    def rows(datasets, jitter):
        keys = {"null": {"replicates": 19}, "replicates": 2}
        keys["alternatives"] = {"given": {"datasets": datasets}}
        study = small_study(methods={"mine": plugin(tmp_path, sweep={"jitter": jitter})}, **keys)
        return run(study, tmp_path / "s.zarr", client).table("power")

    rows(files[0], [1])
    assert rows(files[:2], [1]).datasets.tolist() == ["u/counts.npy", "v/counts.npy"]
    with pytest.raises(scanlab.InputError, match="holds the same data sets"):
        rows(files, [1])
    with pytest.raises(scanlab.InputError, match=r"jitter = 1\]\.options"):
        rows(files[:2], [1.0])


def test_words_files_and_a_plugins_options_are_swept(client, tmp_path):
    for name, count in (("few", 1), ("many", 2)):
        np.savetxt(tmp_path / f"{name}.csv", np.full((5, 30), count), "%d", ",")
    methods = {
        "ours": {"statistic": ["scan", "blass"], "p_value": ["monte-carlo", "gumbel"]},
        "mine": plugin(tmp_path, sweep={"jitter": [0, 0.5]}),
    }
    given = {"given": {"datasets": [tmp_path / "few.csv", tmp_path / "many.csv"]}}
    study = small_study(methods=methods, alternatives=given, null={"replicates": 19}, replicates=5)
    results = run(study, tmp_path / "s.zarr", client)
    rows = results.table("power")
    assert list(rows)[4:8] == ["method", "method_statistic", "method_p_value", "jitter"]
    assert rows.datasets.unique().tolist() == ["few.csv", "many.csv"]
    assert len(results.table("power", where={"statistic": "blass", "datasets": "few.csv"})) == 2
    plain, jittered = (
        results.replicates("mine", "given", where={"jitter": each, "datasets": "many.csv"})
        for each in (0, 0.5)
    )
    assert (plain.statistic == 2).all()
    assert (jittered.statistic > 2).all()
    assert "versus_statistic" in results.table("comparison")
    assert "jitter = [0, 0.5]" in results.report().read_text()


def test_detect_labels_each_step_of_a_sweep(cli):
    settings = ["--set", "methods.circular.max_regions=[1, 9]", "--set", "null.replicates=19"]
    _, out, _ = cli("detect", "tokyo", *settings, "--format", "json", "--figure", "f.svg")
    largest = (
        pd.DataFrame(json.loads(out)).groupby("max_regions").regions.agg(lambda s: max(map(len, s)))
    )
    assert largest[1] == 1 < largest[9]
    assert "circular, max_regions 9" in Path("f.svg").read_text()


def test_local_power_gives_the_published_risks():
    """Kulldorff, Tango & Park (2003), for 600 cases."""
    alternatives = {
        "rural": {"centre": "VTGrandIsle", "size": [4, 16], "local_power": 0.999},
        "urban": {"centres": ["NYNewYork"], "size": [1, 4, 16], "local_power": 0.999},
    }
    keys = {
        "map": catalogue_map("northeast"),
        "cases": {"total": 600},
        "alternatives": alternatives,
    }
    plan = make_plan(scanlab.Study(methods={"one": {"max_regions": 1}}, **keys), lambda _: None)
    risks = [trial.scenario.relative_risk for trial in plan.trials[:-1]]
    assert np.round(risks, 2).tolist() == [7.05, 3.90, 2.73, 1.81, 1.53]
    assert all(risk == float(f"{risk:.6g}") for risk in risks)


@pytest.mark.parametrize("power", [0.06, 0.5, 0.999])
@pytest.mark.parametrize(("share", "cases"), [(1e-4, 600), (0.3, 45.5), (0.9, 6000)])
def test_the_solved_risk_has_its_power(power, share, cases):
    risk = risk_for(power, share, cases)
    q = risk * share / (risk * share + 1 - share)
    critical = cases * share + stats.norm.isf(0.05) * math.sqrt(cases * share * (1 - share))
    found = stats.norm.sf(critical, cases * q, math.sqrt(cases * q * (1 - q)))
    assert found == pytest.approx(power, abs=1e-4)


def test_a_solved_risk_defines_the_scenario(client, tmp_path):
    solved = {"centres": ["a", "h"], "size": 2, "local_power": [0.8, 0.99]}
    results = run(wide_study(alternatives={"all": solved}), tmp_path / "s.zarr", client)
    power = results.power()
    assert "local_power" in power.dims and "relative_risk" not in power.dims
    risk = results.table("power", where={"centre": "h", "local_power": 0.8}).relative_risk[0]
    assert power.relative_risk.sel(centre="h", local_power=0.8).max() == risk
    stated = {"other": {"centre": "h", "size": 2, "relative_risk": risk}}
    stated = run(wide_study(alternatives=stated), tmp_path / "t.zarr", client).counts("other")
    assert stated.equals(results.counts("all", where={"centre": "h", "local_power": 0.8}))
    means = results.table("power", over="centre", where={"method": "flexible"})
    assert (means.local_power.tolist(), means.averaged.tolist()) == ([0.8, 0.99], [2, 2])


@pytest.mark.parametrize(
    ("alternative", "method", "named"),
    [
        ({"centres": []}, {}, r"a\.centres: the list is empty"),
        ({"centres": ["a", "a"]}, {}, r"a\.centres: 'a' is listed twice"),
        ({"centres": ["a", "zz"]}, {}, "a: centres: region 'zz' is not on the map"),
        ({"centres": "a"}, {}, "centres: should be 'all' or a list"),
        ({"centres": None, "centre": ["a", "b"]}, {}, r"a\.centre: .* centres"),
        ({"centre": "a"}, {}, "centre or centres"),
        ({"size": [1, 1]}, {}, r"a\.size: 1 is listed twice"),
        ({"size": [1, 13]}, {}, "size is 13"),
        ({"local_power": 0.9}, {}, "relative_risk or local_power"),
        ({"relative_risk": None, "local_power": []}, {}, "local_power: the list is empty"),
        ({"relative_risk": None, "local_power": 0.01}, {}, "local_power: should be greater"),
        ({"relative_risk": None, "local_power": 0.9, "size": 1}, {}, "reached at centre 'l':"),
        ({"size": None, "radius": range(100), "relative_risk": range(100)}, {}, r"radius \(100\)"),
        (
            {"relative_risk": range(900)},
            {"min_cases": range(100)},
            "m: min_cases: 10,801 scenarios",
        ),
        ({}, {"max_share": []}, "m: max_share: the list is empty"),
        ({}, {"max_share": [0.5, 0.5]}, "m: max_share: 0.5 is listed twice"),
        ({}, {"max_share": [0.5, 2]}, "m: max_share: should be less"),
        ({}, {"min_cases": range(99), "buffer": range(99)}, "min_cases × buffer makes 9,801"),
        ({}, {"statistic": ["scan", "walr"]}, "methods.m, statistic walr: "),
        ({}, {"sweep": {"k": [1]}}, "sweep applies only to a plugin"),
        ({}, {"plugin": "annealing", "sweep": {"walks": []}}, r"sweep\.walks: the list is empty"),
        ({}, {"plugin": "annealing", "sweep": {"walks": 2}}, r"sweep\.walks: should be a list"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(tmp_path, alternative, method, named):
    usual = {"centres": "all", "size": 2, "relative_risk": 2}
    with pytest.raises(scanlab.InputError, match=named):
        study = wide_study(alternatives={"a": usual | alternative}, methods={"m": method})
        scanlab.run(study, tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


EVERYWHERE, METHODS = WIDE["alternatives"]["all"], WIDE["methods"]


@pytest.mark.parametrize(
    ("change", "new"),
    [
        ({"alternatives": {"all": EVERYWHERE | {"relative_risk": [2, 3, 4]}}}, 24 * 4 * 200),
        ({"alternatives": {"all": EVERYWHERE | {"size": [1, 2, 3]}}}, 24 * 4 * 200),
        ({"methods": METHODS | {"circular": {"max_share": [0.2, 0.3, 0.4, 0.5]}}}, 49 * 200 + 399),
        (
            {"methods": METHODS | {"flexible": METHODS["flexible"] | {"max_regions": [4, 2]}}},
            10_199,
        ),
        ({"replicates": 1500}, 49 * 4 * 1300),
    ],
)
def test_a_wider_study_computes_only_what_is_new(wide_copy, client, tmp_path, caplog, change, new):
    before = file_times(wide_copy, "outcomes/*/*/statistic/c.*")
    grown = run(wide_study(**change), wide_copy, client)
    assert f"{new:,} replicates to compute" in caplog.text
    assert "replicates" in change or before.items() <= file_times(wide_copy).items()
    fresh = run(wide_study(**change), tmp_path / "fresh.zarr", client)
    for measure in ("power", "comparison"):
        pd.testing.assert_frame_equal(grown.table(measure), fresh.table(measure))

    (wide_copy / "zarr.json").unlink()
    caplog.clear()
    restored = run(wide_study(**change), wide_copy, client)
    assert caplog.text.count(" 0 replicates to compute") == 1
    pd.testing.assert_frame_equal(restored.table("power"), fresh.table("power"))


def test_one_centre_grows_into_a_sweep(client, tmp_path, caplog):
    def with_centres(**centres):
        alternative = {"size": 2, "relative_risk": 3} | centres
        study = wide_study(alternatives={"all": alternative}, methods={"circular": {}})
        return run(study, tmp_path / "s.zarr", client).table("power")

    first = with_centres(centre="h")
    with_centres(centres=["a", "h"])
    last = with_centres(centres=["b"])
    assert caplog.text.count("200 replicates to compute") == 2
    assert last.centre.tolist() == ["b", "a", "h"]
    assert last.estimate[2] == first.estimate[0]


def test_a_narrower_study_adds_to_its_own_scenarios_alone(wide_copy, wide_results, client, caplog):
    few = {"all": EVERYWHERE | {"centres": ["c", "k"], "size": 3}}
    methods = {"circular": {"max_share": [0.5, 0.4]}}
    rows = run(wide_study(alternatives=few, methods=methods, replicates=300), wide_copy, client)
    rows = rows.table("power")
    assert f"{5 * 100 + 5 * 300 + 399:,} replicates to compute" in caplog.text
    assert rows.replicates.value_counts().to_dict() == {200: 48 * 4 - 4, 300: 8}
    before, after = stored_outcomes(wide_results.store), stored_outcomes(wide_copy)
    assert all(after[key].startswith(values) for key, values in before.items())


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"methods": {"circular": {"max_share": [0.1], "direction": "low"}}}, "circular.direction"),
        ({"methods": {"circular": {"max_regions": [3, 4], "min_cases": 2}}}, "circular.min_cases"),
        (
            {"alternatives": {"all": {"centres": "all", "radius": 1, "relative_risk": 2}}},
            "all.radius",
        ),
    ],
)
def test_what_is_not_swept_may_not_change(wide_copy, client, change, field):
    with pytest.raises(scanlab.InputError, match=f"different .*{field}"):
        run(wide_study(**change), wide_copy, client)


def test_the_command_line_selects_and_averages(cli, wide_results):
    table = ["table", wide_results.store, "power", "--format", "csv"]
    where = ["--where", "size=2", "--where", "max_share=0.5", "--where", "max_share=.2"]
    rows = list(csv.DictReader(io.StringIO(cli(*table, *where, "--over", "centre")[1])))
    expected = wide_results.table(
        "power", where={"size": 2, "max_share": [0.2, 0.5]}, over="centre"
    )
    assert [float(row["estimate"]) for row in rows] == expected.estimate.tolist()
    assert len(rows) == 4 and "centre" not in rows[0]
    one = ["--where", "centre=c", "--where", "size=2", "--relative-risk", 2]
    assert len(cli("export", wide_results.store, *one)[1].splitlines()) == 201
    for arguments, named in [
        ([*table, "--where", "sise=2"], "Did you mean 'size'?"),
        ([*table, "--where", "size=7"], "size should be one of '2', '3', not '7'"),
        ([*table, "--where", "size"], "KEY=VALUE"),
        ([*table, "--where", "method=flexible", "--where", "max_share=0.2"], "no row has"),
        ([*table, "--over", "alpha"], "alpha is no key of a scenario or a method"),
        (["table", wide_results.store, "critical-values", "--over", "max_share"], "does not apply"),
        (["export", wide_results.store, "--alternative", "all"], "--where centre=VALUE"),
    ]:
        code, _, errors = cli(*arguments)
        assert code == 2 and named in errors


@pytest.mark.slow
def test_a_wide_study_takes_one_screen_unless_it_is_asked_for_whole(cli):
    Path("s.toml").write_text(
        "replicates = 20\nnull.replicates = 19\ncases.total = 50\n"
        "map = { name = 'grid', rows = 6, columns = 6 }\n"
        "alternatives.a = { centres = 'all', size = [2, 3], relative_risk = [2, 3] }\n"
        "methods.m = { max_regions = [1, 5, 9], direction = ['high', 'low'] }"
    )
    work = ["run", "s.toml", "--no-report"]
    for command, rows in [
        ([*work, "--dry-run"], 876),
        (work, 864),
        (["status", "results/s.zarr"], 876),
    ]:
        code, out, errors = cli(*command)
        assert code == 0 and len((out + errors).splitlines()) <= 24
        (whole,) = (line.split(":  scanlab ")[1] for line in out.splitlines() if "All " in line)
        assert len(cli(*whole.split())[1].splitlines()) == rows + 1
        assert len(json.loads(cli(*command, "--format", "json")[1])) == rows
