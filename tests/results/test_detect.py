"""Observed data: the papers' maps against printed values and other programs, and the command."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

import scanlab
from tests import reference
from tests.helpers import Z, catalogue_map, make_method, random_map


@pytest.mark.parametrize(
    ("name", "regions", "people"),
    [
        ("northeast", 245, 29_535_210),
        ("new-york", 789, 1_057_673),
        ("wisconsin", 716, 4_891_769),
        ("us-zip3", 881, 248_709_873),
        ("us-zip5", 29_467, 248_709_873),
    ],
)
def test_catalogue_maps_have_their_published_totals(name, regions, people):
    map = catalogue_map(name)
    assert (len(map), map.population.sum()) == (regions, people)
    assert map.source


def test_northeast_gives_the_clusters_of_satscan_and_rflexscan():
    methods = {
        "standard": {"max_clusters": 3},
        "removal": {"max_clusters": 3, "secondary": "remove"},
        "flexible": {"max_clusters": 1, "window": "flexible", "max_regions": 10},
    }
    found = scanlab.detect(
        scanlab.Study(map=catalogue_map("northeast"), methods=methods, null={"replicates": 999})
    )
    standard, removal, flexible = (found[found.method == name] for name in methods)
    assert standard.llr.round(6).tolist() == [45.130727, 42.749279, 34.408567]
    assert standard.centre.tolist() == ["PADelaware", "PACrawford", "NJOcean"]
    assert standard.regions.map(len).tolist() == [2, 29, 1]
    assert standard.observed.tolist() == [2724, 5981, 643]
    assert standard.expected.round(2).tolist() == [2266.82, 5325.91, 455.66]
    assert removal.llr.round(6).tolist() == [45.130727, 49.016059, 42.605956]
    assert flexible.llr.round(6).tolist() == [64.896358]
    counties = "NJAtlantic NJCapeMay NJGloucester NJOcean PADelaware PAPhiladelphia"
    assert sorted(flexible.regions.item()) == counties.split()
    assert (found.p_value == 0.001).all()


NEW_YORK = {"max_radius": 20, "direction": "both"}


def test_new_york_gives_the_printed_statistics():
    map, found = catalogue_map("new-york"), {}
    for name in ("scan", "penalized", "walr", "walrs"):
        method = make_method(map, statistic=name, **NEW_YORK)
        found[name] = next(method.clusters(map.cases, np.zeros(len(map), bool)))
    assert len(method.setting.zones) == 179_802
    assert round(found["scan"].statistic, 3) == 13.057
    others = [found[name].statistic for name in ("penalized", "walr", "walrs")]
    assert others == pytest.approx([2.00, 4.96, 8.11], abs=0.15)
    assert map.ids[found["walrs"].centre] == "70127020"


def assert_agrees(ours, theirs, replicates):
    """Within both simulations' Monte Carlo error, and the rounding to three decimals."""
    theirs = np.array(theirs)
    error = np.sqrt(theirs * (1 - theirs) * sum(1 / count for count in replicates))
    assert (np.abs(np.array(ours) - theirs) <= Z * error + 0.0005).all(), ours


@pytest.mark.slow
def test_new_york_p_values_agree_with_an_independent_implementation(client, tmp_path):
    map = catalogue_map("new-york")
    methods = {
        name: NEW_YORK | {"statistic": name, "max_clusters": 3}
        for name in ("scan", "blass", "glass")
    }
    methods["refit"] = NEW_YORK | {"secondary": "refit"}
    found = scanlab.detect(
        scanlab.Study(map=map, methods=methods), tmp_path / "s.zarr", client, progress=False
    )
    found["county"] = [map.group[map.position(centre)] for centre in found.centre]
    expected = {
        "scan": [0.003, 0.049, 0.017],
        "blass": [0.002, 0.021, 0.047],
        "glass": [0.003, 0.022, 0.065],
    }
    for name, theirs in expected.items():
        ours = found[found.method == name].set_index("county").p_value
        assert_agrees(ours[["Broome", "Cortland", "Onondaga"]], theirs, [9999, 4000])
    assert_agrees(found[found.method == "refit"].p_value, [0.006, 0.015, 0.033, 0.318], [9999, 999])


def test_fractional_cases_are_scanned_as_given_and_tested_at_the_rounded_total(tmp_path):
    rng = np.random.default_rng(5)
    map = random_map(rng, 12)
    map = replace(map, cases=rng.uniform(0, 9, 12) * (map.baseline > 0))
    study = scanlab.Study(map=map, methods={"m": {}}, null={"replicates": 199})
    best = scanlab.detect(study, tmp_path / "s.zarr").iloc[0]
    llr, zone = reference.scan(
        reference.circular_zones(map, max_share=0.5), map.cases.tolist(), map.baseline
    )
    null = (
        scanlab.open(tmp_path / "s.zarr")
        .replicates("m", cases=round(map.cases.sum()))
        .statistic.values[:, 0]
    )
    assert (best.llr, best.statistic) == pytest.approx((llr, llr))
    assert best.regions == map.ids_at(sorted(zone))
    assert best.p_value == reference.p_value(llr, null)

    zones = scanlab.detect(study, table="zones")
    assert zones.p_value.tolist() == [reference.p_value(value, null) for value in zones.llr]
    assert zones.critical_llr.tolist() == pytest.approx([np.sort(null)[-10]] * len(zones))
    regions = scanlab.detect(study, table="regions").query("rank == 1").set_index("region")
    for id, row in regions.iterrows():
        assert row.p_value == min(
            [p for p, ids in zip(zones.p_value, zones.regions, strict=True) if id in ids], default=1
        )
    assert regions.risk[best.regions[0]] == pytest.approx(best.observed / best.expected)


TOWNS = "id,longitude,latitude,population,cases\na,0,50,100,{}\nb,1,50,100,{}\nc,2,51,200,{}\n"


@pytest.mark.parametrize("cases", [(0, 0, 0), (1, 1, 2)])
@pytest.mark.parametrize("setting", ["p_value=gumbel", "statistic=blass", "secondary=remove"])
def test_no_excess_is_no_cluster(cli, cases, setting):
    Path("towns.csv").write_text(TOWNS.format(*cases))
    code, out, _ = cli(
        "detect", "towns.csv", "--format", "json", "--set", f"methods.circular.{setting}"
    )
    (row,) = json.loads(out)
    assert (code, row["regions"], row["p_value"]) == (0, [], 1)
    assert "no cluster" in cli("detect", "towns.csv")[1]


def test_detect_prints_each_format_and_draws_a_map(cli):
    Path("towns.csv").write_text(TOWNS.format(900, 10, 20))
    gumbel = ["detect", "towns.csv", "--set", "methods.circular.p_value=gumbel"]
    row = json.loads(cli(*gumbel, "--format", "json")[1])[0]
    columns = "method rank regions observed expected relative_risk llr statistic p_value"
    assert list(row)[:9] == columns.split()
    assert (row["regions"], row["expected"], row["relative_risk"]) == (["a"], 232.5, 90)
    assert 0 < row["p_value"] < 1e-100
    assert next(csv.DictReader(io.StringIO(cli(*gumbel, "--format", "csv")[1])))["regions"] == "a"
    (feature,) = json.loads(cli(*gumbel, "--format", "geojson", "--figure", "map.png")[1])[
        "features"
    ]
    assert (feature["properties"], feature["geometry"]["coordinates"]) == (row, [0, 50])
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in Path().iterdir()) == ["map.png", "towns.csv"]


def test_geojson_of_a_projected_map_is_in_longitude_and_latitude(cli):
    out = cli(
        "detect",
        "tokyo",
        "--format",
        "geojson",
        "--table",
        "regions",
        "--set",
        "null.replicates=19",
    )[1]
    shinjuku = next(f for f in json.loads(out)["features"] if f["properties"]["region"] == "13104")
    assert shapely.geometry.shape(shinjuku["geometry"]).contains(shapely.Point(139.71, 35.70))


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TOWNS.format(1, 2, 3).replace("cases", "births"), [], "no observed cases"),
        (TOWNS.format(101, 2, 3), ["cases.model=bernoulli"], "less than the cases in 'a'"),
        (
            "id,x,y,population,cases\na,0,0,1,1\nb,0,0,1,0\n",
            ["methods.circular.window=flexible", "methods.circular.max_regions=2"],
            "no adjacency",
        ),
    ],
)
def test_what_cannot_be_tested_is_refused(cli, table, settings, message):
    Path("towns.csv").write_text(table)
    code, out, err = cli("detect", "towns.csv", *(f"--set={setting}" for setting in settings))
    assert (code, out) == (2, "")
    assert message in err
