"""Counts in one file, and places in another."""

import re
from pathlib import Path

import geopandas
import pandas as pd
import pyogrio
import pytest

import scanlab
from scanlab import InputError, Map
from tests.maps.land import (
    BERNOULLI,
    LAND,
    POISSON,
    assert_finds,
    assert_is_the_land,
    fields,
    loaded,
    saved,
)
from tests.maps.test_sums import split
from tests.maps.test_tables import persons

PLACES, COUNTS = LAND[["id", "longitude", "latitude"]], LAND[["id", "population", "cases"]][::-1]
CODES = [f"07{n:03}" for n in range(10)]


def joined(places, counts, **keys):
    return loaded(saved(places, "p.csv"), counts=saved(counts, "c.csv"), **keys)


def test_any_kind_of_places_takes_any_kind_of_counts():
    points = geopandas.GeoSeries.from_xy(LAND.longitude, LAND.latitude, crs=4326)
    geopandas.GeoDataFrame({"NAME": LAND.id, "POP": 1}, geometry=points).to_file("p.geojson")
    pyogrio.write_dataframe(COUNTS, "c.dbf", driver="ESRI Shapefile")
    COUNTS.to_excel("c.xlsx", index=False, startrow=1)
    fields(LAND[["id", "latitude", "longitude"]], "p.geo")
    assert_finds(POISSON, "p.geojson", counts="c.dbf")
    assert_is_the_land(loaded("p.geo", coordinates="latlong", counts="c.xlsx"))
    assert_is_the_land(
        loaded(saved(PLACES), counts=saved(COUNTS, "c.txt", sep=";", encoding="utf-16"))
    )


def test_a_catalogue_map_takes_counts():
    grid = {"name": "grid", "rows": 2, "columns": 2}
    counts = saved(pd.DataFrame({"region": [4, 1], "Observed": [7, 2]}))
    map = scanlab.Study(map=grid | {"counts": counts}, methods={"m": {}}).load_map()
    assert map.cases.tolist() == [2, 0, 0, 7]


@pytest.mark.parametrize("spelling", [int, float, "{}.0".format, "00{}".format])
def test_ids_that_a_spreadsheet_has_changed_still_match(spelling):
    changed = [spelling(code) for code in CODES]
    assert_is_the_land(joined(PLACES.assign(id=CODES), COUNTS.assign(id=changed[::-1])), CODES)
    map = joined(PLACES.assign(id=changed), COUNTS.assign(id=CODES[::-1]))
    assert_is_the_land(map, [str(each) for each in changed])


def test_the_columns_that_match_are_found_and_row_numbers_are_not():
    places = PLACES.rename(columns={"id": "NAME"}).assign(id=range(1, 11))
    counts = COUNTS.rename(columns={"id": "Town"}).assign(id=range(1, 11))
    assert_is_the_land(joined(places, counts.assign(Town=counts.Town.str.upper())))
    assert joined(places, counts, id="id").cases.tolist() == LAND.cases[::-1].tolist()
    named = counts.rename(columns={"cases": "Ill"})
    assert_is_the_land(joined(places, named, id="NAME", counts_id="Town", cases="Ill"))


def test_what_matches_nothing_is_counted_and_shown(caplog):
    Path("n.txt").write_text("Fen Gault\nGault Heath\nHeath Isle\n")
    map = joined(PLACES, COUNTS.replace("Gault", "Galt"), adjacency="n.txt")
    assert map.ids == tuple(LAND.id.drop(1))
    assert [map.ids_at(pair) for pair in map.adjacency] == [["Heath", "Isle"]]
    assert caplog.messages == [
        "Left out: 1 id of c.csv with no place ('Galt'), with 26 cases; "
        "1 place that c.csv lacks ('Gault')."
    ]


def test_a_place_that_only_lacks_cases_is_kept():
    map = joined(LAND.drop(columns="cases"), LAND[["id", "cases"]][:2])
    assert map.cases.tolist() == [19, 26] + [0] * 8
    assert "no cases are taken to be in 8 places" in map.reading.sources[1]


def test_strata_sums_and_persons_are_joined(caplog):
    by_sex = split(LAND, "sex", "FM", "Both")
    total = pd.DataFrame([{"id": "", "sex": "", "population": "Not applicable", "cases": 266}])
    map = joined(PLACES, pd.concat([by_sex[["sex", *COUNTS]], total]), strata="sex")
    assert_is_the_land(map)
    assert map.expected == pytest.approx(Map.from_frame(by_sex, strata="sex").expected)
    assert "which is the sum of the others" in caplog.text
    rows = persons()[["id", "case"]].rename(columns={"id": "town"}).assign(id=range(53000))
    assert_finds(BERNOULLI, saved(LAND.assign(population=9)), counts=saved(rows, "c.csv"))


@pytest.mark.parametrize(
    ("places", "counts", "message"),
    [
        (PLACES, COUNTS.assign(id=CODES), "none of its ids, such as '07000'.*`counts_id`"),
        (
            PLACES.assign(id=["01", "001", *CODES[2:]]),
            COUNTS.assign(id=[1, *CODES[1:]]),
            "could be any",
        ),
        (
            PLACES.assign(id=CODES),
            COUNTS.assign(id=["7001", *CODES[1:]]),
            "both '07001' and '7001'",
        ),
        (PLACES, pd.concat([COUNTS, COUNTS]), "repeated id.*`strata`"),
        (PLACES, COUNTS[["id", "cases"]], "needs a 'population'"),
        (LAND, COUNTS[["id"]].assign(rate=0.5), "no counts among"),
        (PLACES, COUNTS.replace(26, "Suppressed"), "'Gault' holds 'Suppressed'"),
    ],
)
def test_what_cannot_be_joined_is_refused(cli, places, counts, message):
    code, _, errors = cli("detect", saved(places), "--set", f"map.counts={saved(counts, 'c.csv')}")
    assert code == 2
    assert re.search(message, errors)


def test_counts_that_may_mislead_get_a_note(caplog):
    by_age = pd.concat([COUNTS.assign(age=age) for age in ("young", "old")])
    joined(LAND.drop(columns="cases"), by_age.drop(columns="population"), strata="age")
    assert "c.csv has no population by stratum: its strata are only added up" in caplog.text
    joined(PLACES, COUNTS.assign(cases=COUNTS.cases + 0.4))
    assert "The cases in column 'cases' are not whole numbers" in caplog.text
    rates = joined(PLACES, COUNTS.rename(columns={"cases": "Deaths (SMR)"}))
    assert "c.csv has no cases among" in rates.reading.unfit["cases"]


def test_a_short_footnote_is_passed_over():
    counts = Path(saved(COUNTS, "c.csv"))
    counts.write_text(counts.read_text() + "* Provisional\n")
    assert_is_the_land(loaded(saved(PLACES), counts=counts))


TOWNS = [f"0{state}00{n}" for state, count in ((2, 4), (5, 3), (8, 3)) for n in range(count)]
BY_YEAR = (
    LAND[["population", "cases"]]
    .assign(**{"State code": [int(town[:2]) for town in TOWNS], "Town": list(map(int, TOWNS))})
    .assign(Year=2019)
)


def numbered_places(header, **codes):
    return PLACES.drop(columns="id").assign(**{header: [*range(1, 10), 14]}, **codes)


@pytest.mark.parametrize("numbers", ["OBJECTID", "id"])
@pytest.mark.parametrize("codes", ["MUNI_CDG", "GEM", "fips"])
def test_row_numbers_are_not_joined_to_the_codes_of_states(numbers, codes):
    places = numbered_places(numbers, **{codes: TOWNS})
    assert_is_the_land(joined(places, BY_YEAR, strata="Year"), TOWNS)
    assert joined(places, BY_YEAR[3:6], strata="Year").ids == tuple(TOWNS[3:6])


def test_towns_can_still_be_added_up_by_state():
    states = PLACES[:3].assign(id=[2, 5, 8])
    assert joined(states, BY_YEAR, strata="Year").cases.tolist() == [67, 33, 33]


@pytest.mark.parametrize(
    ("places", "counts", "message", "answer"),
    [
        (
            numbered_places("id"),
            BY_YEAR,
            "10 values of 'Town' would fall into 3 regions",
            {"id": "id", "counts_id": "State code"},
        ),
        (
            numbered_places("OBJECTID"),
            BY_YEAR.drop(columns="Town").assign(**{"State code": range(1, 11)}),
            "small numbers match",
            {"id": "OBJECTID", "counts_id": "State code"},
        ),
        (
            PLACES.assign(id=TOWNS),
            BY_YEAR.assign(Town=TOWNS, Hospital=TOWNS[::-1]),
            "two pairs of columns match",
            {"id": "id", "counts_id": "Town"},
        ),
        (
            PLACES[1:],
            BY_YEAR.assign(Town=["Pike", *LAND.id[1:]]),
            "'pike' has more than one 'State code'",
            {"id": "id", "counts_id": "Town"},
        ),
    ],
)
def test_a_join_that_the_data_do_not_single_out_is_asked_about(places, counts, message, answer):
    with pytest.raises(InputError, match=message) as question:
        joined(places, counts, strata="Year")
    assert "`id = {id!r}` and `counts_id = {counts_id!r}`".format(**answer) in str(question.value)
    assert joined(places, counts, strata="Year", **answer).cases.sum() > 0


def test_a_check_digit_on_either_side():
    short = [str(260005 + 5 * n) for n in range(10)]
    long = [f"{code}{n % 7}" for n, code in enumerate(short)]
    for ours, theirs in ((short, long), (long, short), (short, [f"{code}-7" for code in short])):
        places, counts = PLACES.assign(id=ours), COUNTS.assign(id=theirs[::-1])
        assert_is_the_land(joined(places, counts), ours)
        assert_is_the_land(joined(places, counts, id="id", counts_id="id"), ours)
    with pytest.raises(InputError, match="none of its ids"):  # The digit tells two places apart.
        joined(PLACES.assign(id=[f"{short[1]}9", *long[1:]]), COUNTS.assign(id=short))


NUMBERED = LAND.rename(columns={"id": "name"}).assign(id=range(1, 11), code=CODES)


@pytest.mark.parametrize(
    ("label", "spelled"),
    [
        ("name", LAND.id + " County"),
        ("name", LAND.id.replace({"e": "é", "o": "ö", "a": "å"}, regex=True)),
        ("code", "0500000US" + NUMBERED.code),
        ("code", NUMBERED.code + " " + LAND.id),
    ],
)
def test_numbers_are_checked_against_labels_that_are_spelled_otherwise(label, spelled):
    places = NUMBERED[["id", label, "longitude", "latitude"]]
    counts = NUMBERED[["id", "population", "cases"]].assign(**{label: spelled})[::-1]
    assert joined(places, counts).cases.tolist() == LAND.cases.tolist()
    with pytest.raises(InputError, match="put the counts at other places"):
        joined(places, counts.assign(id=range(1, 11)))


def test_numbers_from_zero_are_not_joined_to_numbers_from_one():
    with pytest.raises(InputError, match="from 0 and the other from 1"):
        joined(PLACES.assign(id=range(1, 11)), COUNTS.assign(id=range(10)))


def test_row_numbers_do_not_join_a_file_of_names_to_a_file_of_codes():
    counts = COUNTS.assign(id=CODES, OBJECTID=range(1, 11))
    with pytest.raises(InputError, match="small numbers"):
        joined(PLACES.assign(OBJECTID=range(1, 11)), counts)


def test_a_centroid_is_no_code_that_casts_doubt_on_a_join():
    places = PLACES.drop(columns="id").assign(AreaID=range(10), GEOCODE=CODES)
    counts = LAND[["population", "cases"]].assign(IDnum=range(10), X_CENTROID=LAND.longitude)
    assert joined(places, counts).cases.tolist() == LAND.cases.tolist()


def test_a_few_counts_are_joined_to_many_numbered_places():
    rows = range(1, 201)
    places = pd.DataFrame({"id": rows, "x": rows, "y": 1, "population": 50})
    places["code"] = [f"07{n:03}" for n in rows]
    map = joined(places, pd.DataFrame({"id": [150, 90], "cases": [3, 2]}))
    assert map.cases[[149, 89]].tolist() == [3, 2]


def test_a_total_among_the_places_does_not_double_the_people():
    total = pd.DataFrame([["Land", 20.2, 64.0, 53_100, 133]], columns=LAND.columns)
    rows = pd.concat([total, LAND])
    places, cases = rows.drop(columns="cases"), rows[["id", "cases"]]
    varied = cases.assign(cases=[55, *range(1, 11)])
    assert joined(places, varied).population.tolist() == LAND.population.tolist()
    assert_is_the_land(joined(places.replace(53_100, 53_000), cases[1:]))
    with pytest.raises(InputError, match=re.escape("sums = ['Land']")):
        joined(places, cases[1:])
    assert_is_the_land(joined(places, cases[1:], sums=["Land"]))
    assert_is_the_land(joined(places, cases, sums=["Land"]))
    assert len(joined(places, cases[1:], sums=False)) == 11


def test_counts_that_each_part_repeats_can_be_taken_once():
    with pytest.raises(InputError, match="parts = 'repeated'"):
        joined(PLACES, pd.concat([COUNTS, COUNTS[:2]]))
    assert_is_the_land(loaded("p.csv", counts="c.csv", parts="repeated"))
