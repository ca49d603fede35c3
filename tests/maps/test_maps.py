import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from scanlab import InputError, Map
from scanlab.maps.outlines import adjacency, on_edge, outlines
from scanlab.study.map_source import MapSource
from tests.helpers import grid

CLEAN = "id,x,y,population\n06037,0,0,10\nNA,1,0,20.5\n1E3,0,1,0\n"


def read(tmp_path, content, **keys):
    path = tmp_path / "map.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return MapSource(file=path, **keys).load()


def test_tokyo_has_its_published_regions():
    map = Map.from_catalogue("tokyo")
    assert len(map) == 103
    assert {id[:2] for id in map.ids} == {"13", "14"}
    assert shapely.contains_xy(shapely.convex_hull(map.polygons), map.x, map.y).all()
    # The wards of Nakano and Suginami adjoin; Nakano and Tsurumi, in Yokohama, do not.
    pairs = {frozenset(map.ids_at(pair)) for pair in map.adjacency}
    assert {"13114", "13115"} in pairs
    assert {"13114", "14101"} not in pairs


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", ") + "\n,,,\n",
        CLEAN.replace("id,x,y,population", "ID,X,Y,Population "),
    ],
)
def test_a_csv_keeps_its_ids_as_typed(tmp_path, content):
    map = read(tmp_path, content)
    assert map.ids == ("06037", "NA", "1E3")
    assert map.population.tolist() == [10, 20.5, 0]


def test_columns_can_have_other_names(tmp_path):
    content = "fips,e,n,women\na,-70,40,1\nb,-71,41,2\n"
    map = read(tmp_path, content, id="fips", longitude="e", latitude="n", population="women")
    assert map.geographic
    assert map.y.tolist() == [40, 41]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CLEAN.replace("NA", "1E3"), "repeated id in region '1E3'"),
        (CLEAN.replace("20.5", "-1"), "population is negative in region 'NA'"),
        (CLEAN.replace("20.5", "many"), "region 'NA' holds 'many'"),
        (CLEAN.replace("20.5", ""), "region 'NA'"),
        (CLEAN.replace("20.5", "nan"), "region 'NA' holds 'nan'"),
        (CLEAN.replace("20.5", "1,2"), "line 3 has 5 fields"),
        (CLEAN.replace("population", "size"), "'population' or an 'expected'"),
        (CLEAN.replace("x,y", "a,b"), "no 'x' and 'y'"),
        (CLEAN.replace("NA,", ","), "has no id"),
        ("id,x,y,population,cases\na,0,0,0,1\nb,1,1,5,0", "cases but no population in region 'a'"),
        ("id,longitude,latitude,expected\na,40,-120,1\nb,1,1,5", "latitude is beyond"),
    ],
)
def test_a_bad_csv_is_refused_with_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"map\.csv: .*{message}"):
        read(tmp_path, content)


def pairs_of(map):
    return {tuple(sorted(pair)) for pair in adjacency(map).tolist()}


def test_voronoi_cells_of_a_lattice_are_its_squares():
    squares = grid(4, 5)
    points = Map(ids=squares.ids, x=squares.x, y=squares.y, population=squares.population)
    assert pairs_of(points) == pairs_of(squares)
    assert on_edge(points).tolist() == on_edge(squares).tolist()
    assert np.flatnonzero(~on_edge(squares)).tolist() == [6, 7, 8, 11, 12, 13]


def test_points_in_a_line_or_at_one_place_have_cells():
    frame = pd.DataFrame({"id": list("abcd"), "x": [0, 1, 1, 2], "y": 0, "population": 1})
    assert pairs_of(Map.from_frame(frame)) == {(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)}


def test_a_geodataframe_gives_centroids_and_true_areas():
    boxes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1), shapely.box(5, 0, 6, 1)]
    frame = geopandas.GeoDataFrame({"id": list("abc"), "population": 1}, geometry=boxes, crs=4326)
    map = Map.from_frame(frame)
    assert map.geographic
    assert map.x == pytest.approx([0.5, 1.5, 5.5])
    assert pairs_of(map) == {(0, 1)}
    assert shapely.area(outlines(map)) == pytest.approx(111.195**2, rel=1e-3)
