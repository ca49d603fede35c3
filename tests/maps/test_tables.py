"""Tables as agencies export them: guessed columns, degrees, persons and other file formats."""

import html
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import xlwt

import scanlab
from scanlab import InputError, Map
from scanlab.maps.outlines import adjacency, areas
from tests.maps.land import (
    BERNOULLI,
    LAND,
    POISSON,
    assert_finds,
    assert_is_the_land,
    best,
    loaded,
    saved,
)

AS_XY = LAND.rename(columns={"longitude": "x", "latitude": "y"})


@pytest.mark.slow
def test_what_was_read_is_said_by_every_command_and_in_the_report(cli):
    whole = pd.DataFrame([["All", 20, 64, 53000, 133]], columns=LAND.columns)
    saved(pd.concat([LAND, whole]).rename(columns={"cases": "Deaths"}).assign(Confirmed=1))
    Path("s.toml").write_text(
        "replicates = 5\nmap.file = 't.csv'\ncases.total = 50\nnull.replicates = 19\n[methods.m]\n"
    )
    read, model, left_out = cli("detect", "s.toml")[2].splitlines()
    assert read.startswith("Read 10 regions, 133 cases. From t.csv: id = 'id', longitude = ")
    assert "cases = 'Deaths'; not used: 'Confirmed'" in read
    assert model == "Coordinates: longitude and latitude, with distances in km. Model: Poisson."
    assert left_out == "Left out: 'All', as the sum of other regions."
    for flag in ("--dry-run", "--workers=1"):
        assert cli("run", "s.toml", flag)[2].splitlines()[:3] == [read, model, left_out]
    page = html.unescape(Path("results/s.html").read_text("utf-8"))
    assert all(line in page for line in (read, model, left_out))


def test_a_guess_can_be_turned_off():
    file = saved(LAND.assign(EXP=np.linspace(1, 4, 10)))
    assert loaded(file).expected is not None
    assert_finds(POISSON, file, expected=False)
    with pytest.raises(InputError, match="To use none, give false"):
        loaded(file, expected="none")


def test_degrees_under_x_and_y_are_noticed(caplog):
    assert_is_the_land(loaded(saved(LAND.assign(X=LAND.longitude.round(1), Y=LAND.latitude))))
    assert not loaded(saved(LAND.assign(x=LAND.longitude * 5e4, y=LAND.latitude * 1e5))).geographic
    assert not loaded(saved(AS_XY.assign(x=AS_XY.x - 19, y=AS_XY.y - 63.5))).geographic
    assert not loaded(saved(AS_XY), coordinates="cartesian").geographic
    assert not caplog.text
    assert not loaded("t.csv").geographic
    assert "look like degrees" in caplog.text
    assert "map.coordinates=latlong" in caplog.text
    for keys in ({"coordinates": "latlong"}, {"crs": 4326}):
        assert_is_the_land(loaded("t.csv", **keys))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_coordinate_system_can_be_stated(caplog):
    points = geopandas.GeoSeries.from_xy(LAND.longitude, LAND.latitude, crs=4326)
    counts = LAND[["id", "population", "cases"]]
    for name, shapes in (("metres.geojson", points.to_crs(32634)), ("degrees.shp", points)):
        geopandas.GeoDataFrame(counts, geometry=shapes.set_crs(None, allow_override=True)).to_file(
            name
        )
    with pytest.raises(InputError, match="State the true one with `crs`"):
        loaded("metres.geojson")
    assert_finds(POISSON, "metres.geojson", crs="EPSG:32634")
    assert "UTM zone 34N, with the metre" in caplog.text
    assert not loaded("degrees.shp").geographic
    assert "looks like degrees" in caplog.text
    assert_is_the_land(loaded("degrees.shp", crs="EPSG:4326"))
    mercator = points.to_crs(3857)
    assert_is_the_land(loaded(saved(counts.assign(x=mercator.x, y=mercator.y)), crs=3857))
    for crs, message in (("EPSG:32634", "coordinates are in degrees"), ("flat", "is not known")):
        with pytest.raises(InputError, match=message):
            loaded(saved(LAND), crs=crs)


def test_controls_imply_the_bernoulli_model(caplog):
    controlled = LAND.assign(controls=LAND.population - LAND.cases)
    assert_finds(BERNOULLI, saved(controlled.drop(columns="population")))
    assert "52,867 controls" in caplog.text
    assert "Model: Bernoulli" in caplog.text
    study = {"map": {"file": "t.csv"}, "methods": {"m": {}}, "cases": {"model": "poisson"}}
    assert scanlab.detect(scanlab.Study(**study)).llr[0] == pytest.approx(POISSON)
    assert_finds(POISSON, saved(controlled))
    assert_finds(BERNOULLI, "t.csv", controls="controls")


def persons():
    rows = LAND.loc[LAND.index.repeat(LAND.population)]
    return rows.assign(case=rows.groupby(level=0).cumcount() < rows.cases).drop(
        columns=["population", "cases"]
    )


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [("case", 0, 1), ("Cases", "No", "YES"), ("status", "control", "case"), ("CASE", False, True)],
)
@pytest.mark.parametrize("ids", ["towns", "own", "none"])
def test_a_row_for_each_person(header, no, yes, ids):
    rows = persons()
    rows[header] = np.where(rows.pop("case"), yes, no)
    firsts = map(str, LAND.population.cumsum() - LAND.population + 1)
    rows = {"towns": rows, "own": rows.assign(id=range(1, 53001)), "none": rows.drop(columns="id")}[
        ids
    ]
    map_ = loaded(saved(rows))
    assert_is_the_land(map_, LAND.id if ids == "towns" else firsts)
    assert map_.reading.has_controls


def test_persons_at_their_own_addresses():
    """The first ten are all cases, among 13 cases and 17 controls."""
    east = np.r_[np.arange(10), 100 + 10 * np.arange(20)]
    rows = pd.DataFrame({"x": east, "y": east % 3, "ill": [1] * 10 + [0] * 8 + [1, 0, 0, 0] * 3})
    assert_finds(12.072771, saved(rows))
    with pytest.raises(InputError, match="'unknown' in data row 30, which marks neither"):
        loaded(saved(rows.assign(ill=[*rows.ill[:-1], "unknown"])))


def test_rare_cases_are_not_taken_for_persons():
    rare = LAND.assign(cases=[0, 1] * 5).rename(columns={"population": "Mid-year population"})
    with pytest.raises(InputError, match="Name one with `population`"):
        loaded(saved(rare))


def test_the_ids_are_the_column_that_tells_places_apart(caplog):
    assert_is_the_land(loaded(saved(LAND.drop(columns="id"))), map(str, range(1, 11)))
    assert "rows are numbered from 1" in caplog.text
    assert_is_the_land(loaded(saved(LAND.rename(columns={"id": "Kommune"}))))
    namesakes = LAND.drop(columns="id").assign(county=["Fen", *LAND.id[:-1]])
    codes = [f"07{n:03}" for n in range(10)]
    assert_is_the_land(loaded(saved(namesakes.assign(county_fips=codes))), codes)
    with pytest.raises(InputError, match="'Fen', at different places"):
        loaded(saved(namesakes))
    by_sex = pd.concat([LAND, LAND]).rename(columns={"id": "county"}).assign(record_id=range(20))
    with pytest.raises(InputError, match="name them with `strata`"):
        loaded(saved(by_sex))


def test_a_column_that_is_not_needed_may_have_gaps():
    assert areas(loaded(saved(LAND.assign(Area="North")))).all()
    assert_finds(POISSON, saved(LAND.assign(area=[1.5] * 9 + [None])))
    with pytest.raises(InputError, match="areas are needed, but column 'area' of region 'Pike'"):
        areas(loaded("t.csv"))
    with pytest.raises(InputError, match="column 'area' of region 'Pike'"):
        loaded("t.csv", area="area")
    assert loaded(saved(LAND.assign(cases=["<5", *LAND.cases[1:]]))).cases is None
    with pytest.raises(InputError, match="region 'Fen' holds '<5'"):
        best("t.csv")


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("name", ["t.txt", "t.xls"])
def test_a_footer_gets_one_note(caplog, delimiter, name):
    footer = '"---"\n"Data: "Deaths", by town"\nSuppressed\n"---"\n"1. Rates are per 1,000."\n'
    Path(name).write_text(LAND.to_csv(index=False, sep=delimiter) + footer)
    assert_is_the_land(loaded(name))
    assert caplog.messages == [f"Left out: the notes on lines 12 to 16 of {name}."]


def test_a_rule_between_rows_hides_none():
    lines = LAND.to_csv(index=False).splitlines()
    Path("t.csv").write_text("\n".join([*lines[:6], "---", *lines[6:]]))
    with pytest.raises(InputError, match="line 7 has 1 fields"):
        loaded("t.csv")


@pytest.mark.parametrize("title", ["", "Cases of a disease\n\n"])
def test_long_headers_are_listed_with_the_keys_that_name_them(title):
    headers = ["Town name", "Mean lon of town", "Mean lat of town", "All people", "New cases"]
    Path("t.csv").write_text(title + LAND.set_axis(headers, axis=1).to_csv(index=False))
    with pytest.raises(InputError, match=r"among 'Town name', .*'New cases'. Name .*`longitude`"):
        loaded("t.csv")
    assert_is_the_land(loaded("t.csv", **dict(zip(LAND.columns[1:], headers[1:], strict=True))))


def test_full_width_digits_are_numbers():
    wide = str.maketrans("0123456789.", "０１２３４５６７８９．")
    Path("t.csv").write_text(LAND.to_csv(index=False).translate(wide), "utf-8")
    assert_is_the_land(loaded("t.csv"))


@pytest.mark.parametrize("suffix", ["xls", "ods", "dbf"])
def test_other_file_formats(suffix):
    land, file = LAND.replace("Fen", "Fënn"), Path(f"t.{suffix}")
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("towns")
        for row, values in enumerate([["A title"], [], land.columns, *land.to_numpy()]):
            for column, value in enumerate(values):
                sheet.write(row, column, value)
        book.save(file)
    elif suffix == "ods":
        land.to_excel(file, index=False, startrow=2)
    else:
        pyogrio.write_dataframe(land, file, driver="ESRI Shapefile")
        assert_is_the_land(loaded(file), land.id)
        file.with_suffix(".cpg").unlink()
    assert_is_the_land(loaded(file), land.id)
    file.write_bytes(file.read_bytes()[:20])
    with pytest.raises(InputError, match="is not a whole"):
        loaded(file)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.mtr", "Fen Gault Heath\nGault Fen\nHeath Fen\nIsle\n"),
        ("t.csv", "Neighbours\nFen,Gault,Heath\nGault,Fen,\n"),
        ("t.nb", "Fen 2 Gault Heath\nGault 1 Fen\nIsle 0\n"),
        ("t.gal", "10\n1 2\n2 3\n" + "".join(f"{n} 0\n\n" for n in range(2, 11))),
        ("t.gal", "10\n0 2\n1 2\n" + "".join(f"{n} 0\n\n" for n in range(1, 10))),
    ],
)
def test_lists_of_neighbours(name, text):
    Path(name).write_text(text)
    assert adjacency(loaded(saved(LAND, "land.csv"), adjacency=name)).tolist() == [[0, 1], [0, 2]]


def test_weights_are_not_taken_for_neighbours():
    Path("w.txt").write_text("2 3 1\n2 4 1\n3 2 1\n")
    with pytest.raises(InputError, match="line 1 should be the ids of two neighbours"):
        loaded(saved(LAND.assign(id=range(1, 11))), adjacency="w.txt")


def test_a_frame_takes_the_same_keys():
    assert_is_the_land(Map.from_frame(AS_XY.assign(exp=1), crs="EPSG:4326", expected=False))
    with pytest.raises(InputError, match="Did you mean 'population'"):
        Map.from_frame(LAND, populaton="people")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed\xa0= 1".encode(), "has a no-break space"),
        ("seed = \xa01".encode(), "has a no-break space"),
        ("seed = １".encode(), "has a fullwidth digit one"),
        ('name = "表示"'.encode("shift_jis"), "is not UTF-8"),
    ],
)
def test_a_study_file_with_odd_characters(content, message):
    Path("s.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        scanlab.Study.from_file("s.toml")


@pytest.mark.parametrize(("name", "encoding"), [("札幌市", "utf-8"), ("Köln", "cp1252")])
def test_a_dbase_table_that_names_no_code_page(name, encoding):
    land = LAND.replace("Fen", name)
    pyogrio.write_dataframe(land, "t.dbf", driver="ESRI Shapefile", encoding=encoding)
    Path("t.cpg").unlink()
    assert_is_the_land(loaded("t.dbf"), land.id)
