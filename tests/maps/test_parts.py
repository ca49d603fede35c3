"""Regions with a row for each of their parts, and different regions that share a name."""

import numpy as np
import pandas as pd
import pytest

from scanlab import InputError, Map
from scanlab.maps.outlines import areas
from tests.maps.land import LAND, as_squares, assert_has_the_counts, loaded, saved

CODED = LAND.drop(columns="id").assign(fips=[f"07{n:03}" for n in range(10)])


def with_island(mainland=(4400, 26), island=(4400, 26), land=CODED):
    """Return the land with a second row for its second region, and with numbered rows."""
    rows = pd.concat([land, land[1:2].assign(longitude=22.5)], ignore_index=True)
    rows = rows.astype({"population": float, "cases": float})
    rows.loc[[1, 10], ["population", "cases"]] = np.array([mainland, island], float)
    return rows.assign(OBJECTID=range(1, 12))


@pytest.mark.parametrize("island", [(4400, 26), (0, 0), (None, None)])
@pytest.mark.parametrize("file", ["m.geojson", "m.shp", "m.gpkg"])
def test_polygons_of_one_region_are_united_and_counted_once(caplog, island, file):
    as_squares(with_island(island=island)).to_file(file)
    map = loaded(file)
    assert_has_the_counts(map)
    assert map.ids == tuple(CODED.fips)
    assert areas(map) == pytest.approx([1e8, 2e8] + [1e8] * 8)
    assert "parts of one region, for 1 region ('07001')" in caplog.text


@pytest.mark.parametrize("header", ["MUN_CODE", "CD_MUN", "name", "Kommune"])
def test_parts_are_found_under_any_header(header):
    rows = with_island(land=LAND.rename(columns={"id": header}))
    assert_has_the_counts(Map.from_frame(as_squares(rows)))


@pytest.mark.parametrize(
    ("mainland", "island", "parts"),
    [
        ((4400, 26), (4400, 26), "repeated"),
        ((4000, 20), (400, 6), "split"),
        ((4400, 20), (4400, 6), "repeated"),
        ((4000, 26), (400, 26), "repeated"),
    ],
)
def test_what_the_counts_leave_open_is_asked_about(mainland, island, parts):
    file = saved(with_island(mainland, island).assign(area=[5] * 10 + [2]))
    with pytest.raises(InputError, match=f"'07001'.*parts = '{parts}'.*`id = 'OBJECTID'`"):
        loaded(file)
    map = loaded(file, parts=parts)
    assert_has_the_counts(map)
    assert (map.x[1], map.area[1]) == (LAND.longitude[1], 7)
    assert len(loaded(file, id="OBJECTID")) == len(loaded(file, parts=False)) == 11


def test_a_code_under_an_unknown_header_is_asked_about():
    rows = with_island(land=CODED.drop(columns="fips").assign(GEM=range(41001, 41011)))
    with pytest.raises(InputError, match="in column 'GEM'"):
        Map.from_frame(rows)
    assert_has_the_counts(Map.from_frame(rows, parts="repeated"))


def test_parts_go_with_strata_and_with_a_second_file():
    squares = as_squares(with_island())
    by_sex = pd.concat([squares.assign(sex=sex) for sex in "FM"])
    assert Map.from_frame(by_sex, strata="sex").cases.tolist() == (2 * LAND.cases).tolist()
    squares.drop(columns=["population", "cases"]).to_file("p.gpkg")
    counts = CODED[["fips", "population", "cases"]][::-1].assign(OBJECTID=range(1, 11))
    assert_has_the_counts(loaded("p.gpkg", counts=saved(counts)))


@pytest.mark.parametrize(
    "columns",
    [
        {"name": ["Fen", *LAND.id[:-1]]},
        {"zip": [1000, *range(1000, 1009)]},
        {"state_code": [1] * 5 + [2] * 5},
        {"region": list("aabbccddee"), "population": 1000, "cases": 1},
    ],
)
def test_regions_that_only_share_a_label_stay_apart(columns):
    rows = LAND.drop(columns="id").assign(OBJECTID=range(1, 11), **columns)
    assert Map.from_frame(rows).cases.tolist() == rows.cases.tolist()
    by_sex = pd.concat([rows.assign(sex=sex) for sex in "FM"])
    assert len(Map.from_frame(by_sex, strata="sex")) == 10


@pytest.mark.parametrize(
    "columns",
    [
        {"name": [*LAND.id, "Gault Island"], "LAU": [*range(7100, 7110), 7101]},
        {"name": [*LAND.id, "Gault"], "osm_id": range(70_000, 70_011)},
    ],
)
def test_parts_that_repeat_their_counts_under_ids_of_their_own_are_asked_about(columns):
    rows = as_squares(with_island().drop(columns="fips").assign(**columns))
    with pytest.raises(InputError, match="with the same counts"):
        Map.from_frame(rows)
    assert_has_the_counts(Map.from_frame(rows, parts="repeated"))
    assert len(Map.from_frame(rows.assign(cases=[*LAND.cases, 3]))) == 11
