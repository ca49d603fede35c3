"""Users' own methods and data sets, and planning from a pilot."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from scipy import stats

import scanlab
from scanlab.measures import planning
from scanlab.report.study_report import write_report
from tests import reference
from tests.helpers import Z, catalogue_map, grid, run, small_study, stored_outcomes

LARGEST = """
from dataclasses import dataclass

@dataclass
class Unused:
    field: "int"

def detect(map, counts, rng, jitter=0.0):
    noisy = counts + jitter * rng.random(len(map))
    return noisy.max(), [map.ids[noisy.argmax()]]

def overall(map, counts, rng):
    return counts.var(), []
"""


def plugin(folder, source=LARGEST, function="detect", **keys):
    (folder / "mine.py").write_text(source)
    return {"plugin": f"{folder / 'mine.py'}:{function}"} | keys


def test_a_plugin_reaches_the_workers_and_gets_every_measure(client, tmp_path):
    methods = {
        "mine": plugin(tmp_path, options={"jitter": 0.5}),
        "global": plugin(tmp_path, function="overall"),
        "annealing": {"plugin": "annealing", "options": {"max_regions": 2, "walks": 1}},
    }
    keys = {"methods": methods, "replicates": 60, "null": {"replicates": 59}}
    results = run(small_study(**keys), tmp_path / "a.zarr", client)
    outcomes, counts = results.replicates("mine", "hot", regions=True), results.counts("hot")
    assert np.floor(outcomes.statistic[:, 0]).values.tolist() == counts.max(axis=1).tolist()
    assert counts.values[outcomes.detected[:, 0]].tolist() == counts.max(axis=1).tolist()
    assert np.unique(outcomes.statistic % 1).size == 60
    run(small_study(chunk_size=7, **keys), tmp_path / "b.zarr", client)
    assert stored_outcomes(tmp_path / "a.zarr") == stored_outcomes(tmp_path / "b.zarr")

    locating = {"method": ["mine", "annealing"]}
    total = results.power_distribution().estimate.sel(locating).sum(["l", "s"])
    assert total.values == pytest.approx(results.power().estimate.sel(locating).values)
    for name, power in results.table("power").set_index("method").estimate.items():
        null, trials = (
            results.replicates(name, each).statistic[:, 0].values for each in (None, "hot")
        )
        assert power == pytest.approx(np.mean([reference.p_value(t, null) <= 0.05 for t in trials]))
    plugin(tmp_path, "raise SystemExit")
    assert "annealing" in write_report(results).read_text()


def test_a_plugin_is_known_by_its_source(client, tmp_path):
    keys = {"replicates": 20, "null": {"replicates": 19}}
    run(small_study(methods={"mine": plugin(tmp_path)}, **keys), tmp_path / "s.zarr", client)
    (moved := tmp_path / "moved").mkdir()
    run(small_study(methods={"mine": plugin(moved)}, **keys), tmp_path / "s.zarr", client)
    edited = small_study(methods={"mine": plugin(moved, LARGEST + "# edited")}, **keys)
    with pytest.raises(scanlab.InputError, match=r"different methods\.mine\.plugin"):
        run(edited, tmp_path / "s.zarr", client)


@pytest.mark.parametrize("name", ["their_package:detect", "theirs"])
def test_a_plugin_may_be_an_installed_module_or_an_entry_point(tmp_path, monkeypatch, name):
    (tmp_path / "their_package.py").write_text(LARGEST)
    (metadata := tmp_path / "their_package-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: their-package\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[scanlab.methods]\ntheirs = their_package:detect\n")
    monkeypatch.syspath_prepend(tmp_path)
    keys = {
        "map": {"name": "tokyo"},
        "null": {"replicates": 19},
        "methods": {"m": {"plugin": name}},
    }
    study = scanlab.Study(**keys)
    assert scanlab.detect(study).statistic.tolist() == [study.load_map().cases.max()]


def test_an_exception_names_the_method_scenario_and_replicate(client, tmp_path):
    source = "def detect(map, counts, rng):\n    return 1 / int(counts[14] < 11), []\n"
    study = small_study(
        methods={"mine": plugin(tmp_path, source)}, replicates=50, null={"replicates": 19}
    )
    with pytest.raises(scanlab.UnfinishedError) as raised:
        run(study, tmp_path / "s.zarr", client)
    first = (scanlab.open(tmp_path / "s.zarr").counts("hot")["15"] >= 11).idxmax()
    assert "hot, relative risk 2.2, 90 cases, method mine" in str(raised.value)
    assert f"on replicate {first}, the plugin raised ZeroDivisionError" in str(raised.value)
    assert "(line 2)" in str(raised.value)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1.0", r"should be \(statistic, regions\)"),
        ("return float('nan'), []", "the statistic is nan"),
        ("return 1, ['nowhere']", "'nowhere' is not on the map"),
        ("return 1, [-1]", "regions should be ids, indices"),
        ("map.x[0] = 1", "read-only"),
        ("return 1,, 2", "loading the plugin raised SyntaxError"),
        ("pass\ndel detect", "no function 'detect'"),
        ("pass\ndef detect(counts): pass", "cannot be called with"),
    ],
)
def test_a_faulty_plugin_is_explained(tmp_path, body, message):
    mine = plugin(tmp_path, f"def detect(map, counts, rng):\n    {body}\n")
    study = scanlab.Study(map={"name": "tokyo"}, null={"replicates": 19}, methods={"mine": mine})
    with pytest.raises((scanlab.InputError, scanlab.UnfinishedError), match=f"mine.*{message}"):
        scanlab.detect(study)


@pytest.mark.parametrize(
    "regions", ["7", "[7]", "{map.ids[7]}", "[int(i == 7) for i in range(103)]"]
)
def test_a_plugin_may_name_its_regions_in_several_ways(tmp_path, regions):
    mine = plugin(tmp_path, f"def detect(map, counts, rng):\n    return 1, {regions}\n")
    map = catalogue_map("tokyo")
    found = scanlab.detect(scanlab.Study(map=map, null={"replicates": 19}, methods={"mine": mine}))
    assert found.regions.tolist() == [[map.ids[7]]]


def test_exported_replicates_replay_exactly(cli, client, small_results):
    export = ["export", small_results.store, "--alternative", "hot"]
    assert cli(*export, "--out", "a.npy")[0] == cli(*export, "--out", "b.csv")[0] == 0
    assert cli(*export, "--out", "b.csv")[0] == 2
    assert cli(*export, "--replicates", "300")[0] == 2
    counts = pd.read_csv("b.csv", index_col="replicate")
    counts.iloc[:, ::-1].to_csv("c.csv", sep=";", index=False)
    counts.to_csv("d.txt", sep=" ", index=False, header=False)
    rdata.write_rda("e.rda", {"counts": counts.to_numpy(float)})
    Path("f.csv").write_text(cli(*export, "--replicates", "17,3-4")[1])

    alternatives = {path.stem: {"datasets": path.absolute()} for path in sorted(Path().glob("?.*"))}
    alternatives["a"] |= {"centre": "15", "size": 5, "relative_risk": 2.2}
    keys = {"map": small_study().map, "null": {"replicates": 99}, "methods": {"circular": {}}}
    replayed = run(
        scanlab.Study(alternatives=alternatives, **keys), Path("r.zarr").absolute(), client
    )
    original = small_results.replicates("circular", "hot").statistic.values
    for name in "abcde":
        assert (replayed.replicates("circular", name).statistic.values == original).all()
    assert (replayed.replicates("circular", "f").statistic.values == original[[17, 3, 4]]).all()
    assert replayed.table("power").replicates.tolist() == [300] * 5 + [3]
    assert replayed.table("extended-power").alternative.tolist() == ["a"]
    assert "data sets from a file" in write_report(replayed).read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,5,5\n", "has 3 columns, and the map 4 regions"),
        ("5,5,5,-1\n", "not a whole number from 0 up in replicate 0, region '4'"),
        ("5,5,5,5\n5,5,0.5,5\n", "replicate 1, region '3'"),
        ("5,5,5,5\n5,5\n", "line 2 has 2 fields"),
        ("1,2,3,z\n5,5,5,5\n", "region 'z' is not on the map"),
        ("5501,5502,5503,5504\n5,5,5,5\n", "regions '5501', '5502'"),
        ("01,02,03,04\n5,5,5,5\n", "leading zeros"),
    ],
)
def test_bad_data_sets_are_refused(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    alternatives = {"mine": {"datasets": tmp_path / "d.csv"}}
    study = scanlab.Study(map=grid(2, 2), alternatives=alternatives, methods={"circular": {}})
    with pytest.raises(scanlab.InputError, match=message):
        scanlab.run(study, tmp_path / "s.zarr")


def test_the_risk_for_a_power_is_exact_on_a_probit_curve():
    risks = np.array([1.2, 1.6, 2.5, 4])
    curve = np.array([risks, stats.norm.cdf(3 * np.log(risks) - 1.5), [0.01] * 4, [1000] * 4])
    risk, _, weaker, stronger = planning.risk_for_power(curve, 0.8)
    assert risk == pytest.approx(np.exp((stats.norm.ppf(0.8) + 1.5) / 3))
    assert (weaker, stronger) == (1.6, 2.5)
    assert np.isnan(planning.risk_for_power(curve, 0.9999)[0])


def test_a_study_planned_from_a_pilot_meets_its_targets(cli, client, tmp_path):
    def study(risks, replicates, nulls):
        hot = {"hot": {"centre": "15", "size": 5, "relative_risk": risks}}
        return small_study(
            alternatives=hot, methods={"c": {}}, replicates=replicates, null={"replicates": nulls}
        )

    pilot = run(study([1.5, 2.25, 2.75, 3.5], 2000, 9999), tmp_path / "pilot.zarr", client)
    table = ["table", pilot.store, "risk-for-power", "--target-power", 0.7, "--format", "json"]
    (risk,) = json.loads(cli(*table)[1])
    needed = pilot.table("replicates-needed", target_se=0.004).set_index("relative_risk").loc[2.75]
    planned = study([risk["estimate"], 2.75], int(needed.estimate), int(needed.null_replicates))
    power = run(planned, tmp_path / "planned.zarr", client).table("power")
    slope = np.diff(power.estimate)[0] / (2.75 - risk["estimate"])
    assert abs(power.estimate[0] - 0.7) < Z * np.hypot(power.mcse[0], slope * risk["mcse"])
    # The pilot's error rests on the spacing of some 90 null values, and so is itself uncertain.
    assert power.mcse[1] == pytest.approx(0.004, rel=Z / np.sqrt(90))
