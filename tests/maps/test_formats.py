"""Maps in files as people save them: each gives the clean result, or a message with the cause."""

import geopandas
import openpyxl
import pandas as pd
import pytest
import shapely

import scanlab
from scanlab import InputError, Map
from scanlab.maps.outlines import areas
from scanlab.study.map_source import MapSource
from tests.maps.test_maps import pairs_of, read

HEADER = ["id", "longitude", "latitude", "population"]
ROWS = [["06037", -118.25, 34.5, 1234567], ["Doña Ana", -106.5, 32.25, 12000], ["1E3", 2.125, 0, 7]]


def table(delimiter=",", number="{}".format, header=HEADER):
    lines = [header, *([row[0], *map(number, row[1:])] for row in ROWS)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def continental(value):
    return f"{value:,}".translate(str.maketrans(".,", ",."))


def assert_is_clean(map):
    assert map.geographic
    assert [list(row) for row in zip(map.ids, map.x, map.y, map.population, strict=True)] == ROWS


@pytest.mark.parametrize(
    "content",
    [
        *(table().encode(each) for each in ("utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        table(";", continental),
        table("\t", continental).encode("utf-16"),
        table("|"),
        table().replace("12000", "1.200E+04"),
        table(",", '"{:,}"'.format),
        table(";", lambda value: f"{value:,}".replace(",", "\u202f").replace("-", "−")),
        table(";", lambda value: f"{value:,}".replace(",", "'")),
        table().replace("1234567", '"12,34,567"'),
        table().replace("06037", '="06037"'),
        table().replace("\n", ",\r"),
        table().replace("\n", "\n\n,,,\n"),
        "sep=;\n" + table(";"),
        "Population by county, 2020,,,\n\n" + table() + "\nSource: the census, table 4\n",
        "# exported today\n" + table("\t"),
        table() + "Total,,,1246574\n",
        table() + "Total,-74,22,1246574\n",
        table(header=[" ID", "Lon", "LAT ", "Pop"]),
        table(header=["Region_ID", "Long.", "Latitude (°)", "Population (2020)"]),
        table(" ").replace("Doña Ana", '"Doña Ana"').removeprefix("id "),
        table().replace("id,", '"",'),
        table().replace("ñ", "n\u0303"),
        table(" ").replace("Doña Ana", '"Doña Ana"'),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert_is_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        ("id;x;y;pop\na;1;2;12.000\nb;3;4;7", "decimal or a thousands", {"decimal": ","}),
        ("id\tx\ty\tpop\na\t1\t2\t12,000\nb\t3\t4\t7", "decimal or a thousands", {"decimal": "."}),
        (
            "id,x,y,pop\nŁódź,1,2,12000\nb,3,4,7".encode("cp1250"),
            "code page",
            {"encoding": "cp1250"},
        ),
        ("id,x,y,pop\n東京,1,2,12000\nb,3,4,7".encode("cp932"), "code page", {"encoding": "cp932"}),
        ("id,x,y,pop,people\na,1,2,12000,1\nb,3,4,7,1", "could each be", {"population": "pop"}),
    ],
)
def test_an_ambiguous_table_is_refused_until_a_key_settles_it(tmp_path, content, message, cure):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    map = read(tmp_path, content, **cure)
    assert map.population.tolist() == [12000, 7]
    assert map.ids[0] in ("a", "Łódź", "東京")


@pytest.mark.parametrize("value", ["1_000", "12%", "1 2", "1.2.3", "<5", "١٢", '"1,5"', "1,500"])
def test_what_is_not_plainly_a_number_is_refused(tmp_path, value):
    with pytest.raises(InputError, match=r"map\.csv: (column 'pop' of region|line 2 has 5)"):
        read(tmp_path, f"id,x,y,pop\na,1,2,{value}\nb,3,4,7.5")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,x,y,pop,name\n1,0,0,9,a\n2,1,0,9,"Big\n3,1,1,9,c\n', "quotation left open"),
        ("id,x,y,Population %\na,0,0,40\nb,1,1,60", "needs a 'population'"),
        ("id,x,y,Population (thousands)\na,0,0,40\nb,1,1,60", "needs a 'population'"),
        ("id,x,y,pop\na,0.5,0,12.345\nb,1,1,850", "decimal or a thousands"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_whole_row_is_never_taken_for_a_note(tmp_path):
    assert read(tmp_path, "id,x,y,pop\n#1,0,0,9\n#2,1,1,9").ids == ("#1", "#2")


def test_a_workbook_gives_ids_as_it_shows_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("counties")
    for row in [["A title"], [], HEADER, [6037, *ROWS[0][1:]], [], *ROWS[1:]]:
        sheet.append(row)
    sheet["A4"].number_format = "00000"
    book.save(path := tmp_path / "map.xlsx")
    assert_is_clean(MapSource(file=path).load())

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="Choose one with `sheet`"):
        MapSource(file=path).load()
    assert_is_clean(MapSource(file=path, sheet="counties").load())
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a whole Excel workbook"):
        MapSource(file=path).load()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r"'data\towns.csv'", r'"data\towns.csv"', r'"data\\towns.csv"'])
def test_a_study_saved_on_windows_loads(tmp_path, encoding, path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "towns.csv").write_text(table(), "utf-8")
    text = f"name = 'été'\r\n[map]\r\nfile = {path}\r\n[methods.circular]\r\n"
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    study = scanlab.Study.from_file(tmp_path / "s.toml")
    assert study.name == "été"
    assert_is_clean(study.load_map())


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("crs", [4326, 3857, 32631])
def test_a_gis_file_gives_centroids_areas_and_neighbours(tmp_path, suffix, crs):
    # Squares of 10 km in UTM, near its central meridian, where lengths are true to 0.04%.
    squares = [shapely.box(x, 5e6, x + 1e4, 5.01e6) for x in (4.9e5, 5e5, 5.2e5)]
    columns = {"GEOID": ["01", "02", "NA"], "pop": [1, 2, 3], "lat": 0, "lon": 0}
    frame = geopandas.GeoDataFrame(columns, geometry=squares, crs=32631).to_crs(crs)
    frame.to_file(path := tmp_path / f"map.{suffix}")
    map, metres = MapSource(file=path).load(), 1 if crs == 32631 else 1000
    assert map.ids == ("01", "02", "NA")
    assert pairs_of(map) == {(0, 1)}
    # The sphere differs from the ellipsoid by up to 0.5% in length.
    assert metres * map.distances_from(0) == pytest.approx([0, 1e4, 3e4], rel=0.005)
    assert metres**2 * areas(map) == pytest.approx([1e8] * 3, rel=0.01)


def test_a_region_across_the_date_line_has_its_centroid_there():
    halves = shapely.MultiPolygon([shapely.box(178, -1, 180, 1), shapely.box(-180, -1, -179, 1)])
    shapes = [halves, shapely.box(0, 0, 1, 1)]
    frame = geopandas.GeoDataFrame({"id": ["a", "b"], "pop": 1}, geometry=shapes, crs=4326)
    assert Map.from_frame(frame).x[0] == pytest.approx(179.5)


POINTS = "id,x,y,pop\n01,0,0,1\n02,1,0,1\n03,2,1,1\nisle,9,9,1\n"


def with_neighbours(folder, name, text):
    (folder / name).write_text(text)
    return read(folder, POINTS, adjacency=folder / name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.gal", "0 4 towns id\n01 1\n02\nisle 0\n\n02 2\n01 03\n03 1\n02\n"),
        ("w.gal", "4\r\n01 1\r\n02\r\n02 1\r\n03\r\n03 0\r\nisle 0\r\n"),
        ("w.csv", "from,to\n01,02\n02,01\n03,02\n"),
        ("w.txt", "01\t02\n02\t03\n"),
    ],
)
def test_adjacency_comes_from_a_gal_file_or_a_list(tmp_path, name, text):
    assert pairs_of(with_neighbours(tmp_path, name, text)) == {(0, 1), (1, 2)}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.gal", "4\n01 2\n02\n", "promises 2 neighbours"),
        ("w.gal", "4\n01 1\n02\n", "promises 4 regions"),
        ("w.csv", "1,2\n2,3\n", "regions '1', '2', '3' are not on the map.*leading zeros"),
        ("w.csv", "01,ISLE\n", "'isle', which differs from 'ISLE' only in letter case"),
    ],
)
def test_bad_adjacency_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        with_neighbours(tmp_path, name, text)


def test_strata_are_standardised_indirectly():
    frame = pd.DataFrame(
        {"id": list("aabb"), "x": [0, 0, 1, 1], "y": 0, "age": ["young", "old"] * 2}
    ).assign(population=[900, 100, 100, 400], cases=[4, 5, 6, 45])
    map = Map.from_frame(frame, strata="age")
    assert map.expected == pytest.approx([9 + 10, 1 + 40])  # rates of 1% and 10%
    assert (map.population.tolist(), map.cases.tolist()) == ([1000, 500], [9, 51])
    shouted = frame.assign(age=[*frame.age[:3], frame.age[3].upper()])
    assert Map.from_frame(shouted, strata="age").expected.tolist() == map.expected.tolist()
    with pytest.raises(InputError, match="name them with `strata`"):
        Map.from_frame(frame)
    with pytest.raises(InputError, match="looks like a sum"):
        Map.from_frame(frame.replace("old", "Total"), strata="age")
    with pytest.raises(InputError, match="x varies within region 'a'"):
        Map.from_frame(frame.assign(x=[0, 2, 1, 1]), strata="age")
