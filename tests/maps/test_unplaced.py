"""Rows with no geometry or with a failed geocode, and maps that really include the origin."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from scanlab import InputError, Map
from tests.maps.land import (
    LAND,
    as_squares,
    assert_has_the_counts,
    assert_is_the_land,
    loaded,
    saved,
)

FAILED = [(0, 0), ("", ""), ("NA", "NA"), (-999, -999), (9999, 9999), (-1, -1), (99.99, 99.99)]


def persons(west, south, width, axes=("longitude", "latitude")):
    points = [west, south] + width * np.random.default_rng(3).random((40, 2))
    ids = [f"P{n}" for n in range(40)]
    return pd.DataFrame(points.round(5), columns=axes).assign(id=ids, status=[0, 0, 0, 1] * 10)


def with_cases_at(rows, point, count=2):
    place = dict(zip(rows.columns[:2], point, strict=True))
    return pd.concat([rows, pd.DataFrame(place | {"id": ["A", "B", "C"][:count], "status": 1})])


@pytest.mark.parametrize("point", FAILED)
@pytest.mark.parametrize("rows", [persons(-84, 39, 0.2), persons(5e5, 4e6, 2e4, ("x", "y"))])
def test_persons_whose_geocode_failed_are_named_and_left_out(caplog, rows, point):
    map = loaded(saved(with_cases_at(rows, point)))
    assert (map.ids, map.cases.sum()) == (tuple(rows.id), 10)
    assert "Left out: 2 persons ('A', 'B'), with 2 cases" in caplog.text


def test_one_coordinate_may_fail_and_so_may_a_point_of_a_gis_file():
    rows = with_cases_at(persons(-84, 39, 0.2), (0, 39.1))
    points = geopandas.points_from_xy(rows.longitude, rows.latitude, crs=4326)
    assert len(Map.from_frame(rows)) == 40
    assert len(Map.from_frame(geopandas.GeoDataFrame(rows[["status"]], geometry=points))) == 40


@pytest.mark.parametrize("rows", [persons(-3, 5, 6), persons(-1, -1, 2)])
def test_a_heap_at_the_origin_near_the_map_is_asked_about(rows):
    file = saved(with_cases_at(rows, (0, 0), 3))
    with pytest.raises(InputError, match=r"3 persons.*unplaced = 'leave-out'.*unplaced = 'keep'"):
        loaded(file)
    assert [loaded(file, unplaced=how).cases.sum() for how in ("leave-out", "keep")] == [10, 13]


def test_a_map_may_include_the_origin():
    assert len(Map.from_frame(with_cases_at(persons(-1, -1, 2), (0, 0), 1))) == 41
    for step, axes in ((1, ["x", "y"]), (5000, ["x", "y"]), (0.5, ["longitude", "latitude"])):
        grid = pd.DataFrame(step * np.argwhere(np.ones((5, 5))), columns=axes)
        assert len(Map.from_frame(grid.assign(population=9))) == 25


@pytest.mark.parametrize("point", FAILED[:4])
def test_a_region_with_cases_but_no_place_is_asked_about(point):
    rows = pd.concat([LAND, pd.DataFrame([["Lost", *point, 700, 5]], columns=LAND.columns)])
    counts = saved(rows[["id", "population", "cases"]], "c.csv")
    places = saved(rows[["id", "longitude", "latitude"]], "p.csv")
    for file, keys in ((saved(rows), {}), (places, {"counts": counts})):
        with pytest.raises(InputError, match=r"'Lost', with 5 cases.*unplaced = 'leave-out'"):
            loaded(file, **keys)
        assert_is_the_land(loaded(file, unplaced="leave-out", **keys))


def test_a_mistyped_coordinate_is_not_taken_for_a_missing_one():
    with pytest.raises(InputError, match=r"region 'Fen' holds '64\.11N'"):
        loaded(saved(LAND.replace(64.11, "64.11N")), unplaced="leave-out")


@pytest.mark.parametrize("shape", [None, shapely.Polygon()])
def test_a_row_with_no_geometry(caplog, shape):
    def with_row(population, cases):
        frame = as_squares(pd.concat([LAND, LAND[:1].assign(id="Sea")]))
        frame = frame.astype({"population": float, "cases": float})
        frame.loc[10, ["population", "cases", "geometry"]] = population, cases, shape
        frame.to_file("m.gpkg")
        return "m.gpkg"

    for nothing in (0, np.nan):
        assert_has_the_counts(loaded(with_row(nothing, nothing)))
    assert "Left out: 'Sea', with no people, no cases and no geometry." in caplog.text
    with pytest.raises(InputError, match="no geometry for region 'Sea', with 4 cases"):
        loaded(with_row(np.nan, 4))
    assert_has_the_counts(loaded("m.gpkg", unplaced="leave-out"))


def test_a_feature_that_cannot_be_read_is_not_lost():
    text = as_squares(LAND).to_crs(4326).to_json()
    Path("m.geojson").write_text(text.replace('"Feature"', '"feature"', 1))
    with pytest.raises(InputError, match="10 features, of which only 9"):
        loaded("m.geojson")


def test_a_failed_geocode_may_be_a_little_off_zero():
    rows = persons(-84, 39, 0.2)
    assert loaded(saved(with_cases_at(rows, (1e-9, -1e-7)))).ids == tuple(rows.id)
