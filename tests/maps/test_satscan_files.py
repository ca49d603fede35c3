"""SaTScan's input files."""

import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scanlab
from scanlab import InputError
from scanlab.study.map_source import MapSource
from tests.maps.land import LAND, assert_finds, assert_is_the_land, best, fields, loaded

GEO, CAS = LAND[["id", "latitude", "longitude"]], LAND[["id", "cases"]]
POP = LAND.assign(year=2020)[["id", "year", "population"]]


def satscan_files(folder, bernoulli=False, keys=None, **texts):
    for suffix, text in ({"geo": '"a b" 0 0\n01\t1  1\n'} | texts).items():
        (folder / f"m.{suffix}").write_text(text)
    keys = {"coordinates": "cartesian"} if keys is None else keys
    return MapSource(file=folder / "m.geo", **keys).load(bernoulli=bernoulli)


def test_satscan_populations_are_averaged_over_the_period(tmp_path, caplog):
    population = '"a b" 99/1/1 100\n"a b" 2001/1/1 300\n01 2000 50\n'
    cases = '"a b" 1 1999\n"a b" 2 2000/3\n01 4 2000/12/31\n01 9 2004\n'
    keys = {"coordinates": "cartesian", "period": [1999, 2002]}
    map = satscan_files(tmp_path, keys=keys, pop=population, cas=cases)
    assert map.population == pytest.approx([(731 * 200 + 730 * 300) / 1461, 50])
    assert map.cases.tolist() == [3, 4]
    assert "9 cases of m.cas, outside the period" in caplog.text


def test_satscan_controls_serve_the_bernoulli_model(tmp_path):
    files = {"cas": "01 2\n", "ctl": '01 3\n"a b" 4\n01 1\n', "pop": '01 2000 70\n"a b" 2000 80\n'}
    assert satscan_files(tmp_path, bernoulli=True, **files).population.tolist() == [4, 6]
    assert satscan_files(tmp_path, **files).population.tolist() == [80, 70]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"pop": "01 2000 5", "keys": {}}, "does not say what its coordinates are"),
        ({"cas": "01 1"}, r"m\.pop: is missing"),
        ({"pop": "01 2000 5", "cas": "1 1\nc 2"}, r"m\.cas: regions '1', 'c' are.*leading zeros"),
        ({"pop": "01 2000 5", "cas": '"a b" 1'}, "cases but no population in region 'a b'"),
        ({"pop": "01 2000 5 old", "cas": "01 1 2000 young"}, "no population in stratum"),
        ({"pop": "01 80 5\n01 90 6"}, "century"),
        ({"pop": "01 2000 5\n01 1990/13 6"}, "not a date"),
        ({"pop": "01 2000 -5"}, "negative"),
    ],
)
def test_bad_satscan_files_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        satscan_files(tmp_path, **files)


@pytest.mark.parametrize("period", [None, ["1973/1/1", "1991/12/31"]])
def test_new_mexico_gives_satscans_cluster(period):
    """SaTScan 10.3.2 on its own sample data, adjusted for both covariates."""
    file = Path(os.environ.get("SCANLAB_SAMPLES", "samples"), "new-mexico", "nm.geo")
    if not file.exists():
        pytest.skip("needs SaTScan's sample files in $SCANLAB_SAMPLES/new-mexico")
    source = {"file": file, "coordinates": "latlong", "period": period}
    best = scanlab.detect(scanlab.Study(map=source, methods={"scan": {}}), progress=False).iloc[0]
    counties = "Bernalillo Guadelupe SantaFe Socorro Torrance Valencia"
    assert sorted(best.regions) == counties.split()
    assert (best.observed, round(best.expected, 2), round(best.llr, 6)) == (576, 512.66, 6.890841)
    assert abs(best.p_value - 0.014) < 4 * np.sqrt(0.014 * (1 / 999 + 1 / 9999))


def written(**frames):
    for suffix, frame in ({"geo": GEO} | frames).items():
        fields(frame, f"t.{suffix}")
    return "t.geo"


def test_controls_imply_the_bernoulli_model(caplog):
    cases, controls = [8, 9, 4, 4, 4, 4, 4, 4, 3, 3], [1, 3, 8, 8, 8, 8, 8, 8, 9, 9]
    file = written(cas=CAS.assign(cases=cases), ctl=CAS.assign(cases=controls))
    assert_finds(8.973287, file, coordinates="latlong")
    assert "Model: Bernoulli" in caplog.text


def test_a_short_year_comes_first():
    cases = CAS.assign(cases=[8, 9] + [1] * 8, day=["05/11/12", "07/1/30"] * 5)
    file = written(cas=cases, pop=POP.assign(population=700))
    assert_finds(13.473856, file, coordinates="latlong", period=[2005, 2007])


def test_the_bound_may_be_on_expected_counts():
    """The first two towns have most of the people, but few of the old."""
    people = {"young": [9000] * 2 + [500] * 8, "old": [100] * 2 + [1000] * 8}
    cases = {"young": [30] * 2 + [0] * 8, "old": [2] * 2 + [10] * 8}
    file = written(
        pop=pd.concat(POP.assign(population=n, age=age) for age, n in people.items()),
        cas=pd.concat(CAS.assign(cases=n, age=age) for age, n in cases.items()),
    )
    expected = 60 * 18000 / 22000 + 84 * 200 / 8200
    llr = 64 * math.log(64 / expected) + 80 * math.log(80 / (144 - expected))
    assert_finds(llr, file, {"share_of": "expected"}, coordinates="latlong")
    assert best(file, coordinates="latlong").llr < llr / 2


@pytest.mark.parametrize(
    "text",
    [
        lambda frame: frame.to_csv(sep=" ", index=False),
        lambda frame: frame.to_csv(index=False, header=False).replace(",", ", "),
        lambda frame: frame.to_csv(sep=";", decimal=",", index=False, header=False),
        lambda frame: (
            "Our data, as of 3 May 2020\n\n" + frame.to_csv(sep="\t", index=False).title()
        ),
        lambda frame: frame.to_csv(index=False, lineterminator=",\r\n") + "Source: a survey\n",
    ],
)
def test_files_are_named_one_by_one_and_saved_in_any_way(text):
    for name, frame in (("places.txt", pd.concat([GEO, GEO])), ("ill", CAS), ("all.csv", POP)):
        Path(name).write_text(text(frame), "utf-16")
    keys = {"case_file": "ill", "population_file": "all.csv", "coordinates": "latlong"}
    assert_is_the_land(loaded("places.txt", **keys))


def test_a_header_tells_the_order_of_the_coordinates():
    written(cas=CAS, pop=POP)
    LAND[["id", "longitude", "latitude"]].to_csv("t.geo", index=False)
    assert_is_the_land(loaded("t.geo"))
    assert_is_the_land(loaded("t.cas", coordinates="latlong"))


@pytest.mark.parametrize(
    ("suffix", "first", "message"),
    [
        ("cas", "Fen none", "holds 'none'"),
        ("cas", "Old Fen 5", "line 1|line 2|not on the map"),
        ("geo", "Fen 64 20", "repeated id 'Fen', at different places"),
    ],
)
def test_a_faulty_first_line_is_no_header(suffix, first, message):
    written(cas=CAS, pop=POP)
    (file := Path(f"t.{suffix}")).write_text(f"{first}\n{file.read_text()}")
    with pytest.raises(InputError, match=message):
        loaded("t.geo", coordinates="latlong")


NAMES = ["Town of the Upper and Lower Fen", "Moor", "", "Ward 9", *["Old Town"] * 6]


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("further", [NAMES, "Census Tract 7", LAND.population, LAND.latitude])
def test_what_follows_latitude_and_longitude_is_passed_over(caplog, delimiter, further):
    written(cas=CAS, pop=POP)
    rows = GEO.assign(further=further).to_numpy()
    Path("t.geo").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    assert_is_the_land(loaded("t.geo", coordinates="latlong"))
    assert "what follows the coordinates in t.geo" in caplog.text


def test_a_name_may_follow_flat_coordinates(tmp_path):
    geo = "a 0 1 Town of the Upper and Lower Fen\nb 2 3 Moor\nc 4 5 Heath\n"
    map = satscan_files(tmp_path, geo=geo, pop="a 2000 5\nb 2000 5\nc 2000 5\n")
    assert (map.ids, map.x.tolist(), map.y.tolist()) == (("a", "b", "c"), [0, 2, 4], [1, 3, 5])


@pytest.mark.parametrize(
    ("coordinates", "geo", "message"),
    [
        ("cartesian", "a 0 0 1\nb 1 1 7\n", "more than two coordinates"),
        ("cartesian", "a 0 0 NA Fen\nb 1 1 7 Moor\n", "line 2 has more than two coordinates"),
        ("latlong", "1 1 60.5 20.5\n2 2 61.5 21.5\n", "may not be the second and third"),
        ("latlong", "a 60.5 20.5\nWard 9 61.5 21.5\n", "line 2 .*double quotes"),
        ("latlong", "a,60,5,20,5\nb,61,5,21,5\n", "may not be the second and third"),
        ("latlong", "id area lat lon\na 1.5 60 20\nb 2.5 61 21\n", "may not be the second and"),
    ],
)
def test_a_further_field_that_may_be_a_coordinate_is_refused(tmp_path, coordinates, geo, message):
    with pytest.raises(InputError, match=message):
        satscan_files(tmp_path, keys={"coordinates": coordinates}, geo=geo, pop="a 2000 5\n")
