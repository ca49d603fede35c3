"""Rows that add up others are left out, and regions that happen to add up are not."""

import re

import numpy as np
import pandas as pd
import pytest

from scanlab import InputError, Map
from tests.maps.land import LAND, assert_finds, assert_is_the_land, loaded, saved

COUNTS = ["population", "cases"]


def sum_of(rows, name):
    means = rows[["longitude", "latitude"]].mean().round(3)
    return pd.DataFrame([{"id": name, **means, **rows[COUNTS].sum()}])


def split(land, column, levels, total):
    """By levels of unequal sizes; and with their sum under the label `total`, if there is one."""
    parts, rest = [], land[COUNTS]
    for level in levels[:-1]:
        parts.append(land.assign(**rest // 3, **{column: level}))
        rest = rest - rest // 3
    parts.append(land.assign(**rest, **{column: levels[-1]}))
    return pd.concat(parts + [land.assign(**{column: total})] * (total is not None))


@pytest.mark.parametrize("label", ["Persons", "Both sexes", "T", "Total", ""])
def test_a_stratum_that_sums_the_others(caplog, label):
    """28 of 116 cases among 7,500 of 53,000 people, of whom half are of each sex."""
    land = LAND.assign(cases=[12, 16, *LAND.cases[2:]])
    half = land.assign(population=land.population // 2)
    sexes = [half.assign(sex="F", cases=3), half.assign(sex="M", cases=land.cases - 3)]
    assert_finds(4.068797, saved(pd.concat([*sexes, land.assign(sex=label)])), strata="sex")
    assert f"Left out: the stratum {label!r}, which is the sum of 'F', 'M'." in caplog.text


def test_sums_of_two_covariates_and_of_the_land():
    def added(rows, by):
        return rows.groupby(["id", "longitude", "latitude", by], as_index=False)[COUNTS].sum()

    rows = split(split(LAND, "sex", "FM", None), "age", ["young", "middle", "old"], None)
    clean = Map.from_frame(rows, strata=["sex", "age"])
    older = added(rows[rows.age != "young"], "sex").assign(age="40+")
    rows = pd.concat([rows, added(rows, "sex").assign(age="all ages"), older])
    rows = pd.concat([rows, added(rows, "age").assign(sex="B")])
    whole = [
        sum_of(each, "Land").assign(sex=s, age=a) for (s, a), each in rows.groupby(["sex", "age"])
    ]
    map = Map.from_frame(pd.concat([rows, *whole]), strata=["sex", "age"])
    assert_is_the_land(map)
    assert map.expected == pytest.approx(clean.expected)


@pytest.mark.parametrize("errors", [1, [1, -1] * 5])  # of unknown sex; and of rounding
def test_a_stratum_that_nearly_sums_the_others_is_asked_about(errors):
    rows = split(LAND, "sex", "FM", "P")
    rows.loc[rows.sex == "P", "cases"] += errors
    with pytest.raises(InputError, match=r"'P' may be the sum of 'F', 'M'.*sums = \['P'\]"):
        Map.from_frame(rows, strata="sex")
    assert_is_the_land(Map.from_frame(rows, strata="sex", sums=["P"]))
    assert Map.from_frame(rows, strata="sex", sums=False).population.sum() == 106_000


def test_strata_whose_people_alone_add_up_are_kept():
    bands = {"a": (1, 1), "b": (1, 2), "c": (2, 1)}
    rows = [
        LAND.assign(age=k, population=LAND.population * p, cases=LAND.cases * c)
        for k, (p, c) in bands.items()
    ]
    assert Map.from_frame(pd.concat(rows), strata="age").cases.sum() == 4 * 133


NORTH, SOUTH = LAND[:4], LAND[4:]
WHOLE, UP, DOWN = sum_of(LAND, "Land"), sum_of(NORTH, "Up"), sum_of(SOUTH, "Down")


@pytest.mark.parametrize(
    "parts",
    [
        [WHOLE, LAND],
        [NORTH, WHOLE, SOUTH],
        [LAND, WHOLE.assign(longitude=None, latitude=None, cases=140)],
        [UP, NORTH, DOWN, SOUTH],
        [NORTH, UP, SOUTH, DOWN, WHOLE],
        [WHOLE, UP, DOWN, LAND],
        [WHOLE, LAND, sum_of(pd.concat([WHOLE, LAND]), "Total")],
    ],
)
def test_regions_that_sum_others(caplog, parts):
    assert_is_the_land(loaded(saved(pd.concat(parts))))
    assert "as the sum of other regions" in caplog.text


def test_a_small_map_is_never_mutilated():
    rows = pd.concat([NORTH, sum_of(NORTH, "City")])
    with pytest.raises(InputError, match=r"'City' may be a sum.*sums = \['City'\].*sums = false"):
        loaded(saved(rows))
    assert [len(loaded("t.csv", sums=sums)) for sums in ("City", False)] == [4, 5]
    assert len(loaded(saved(rows.assign(cases=[*NORTH.cases, 50])))) == 5
    assert len(loaded(saved(rows.drop(columns="cases")))) == 5
    with pytest.raises(InputError, match="'Cty' is no id"):
        loaded("t.csv", sums="Cty")


def test_random_maps_with_round_numbers_lose_no_region():
    rng, asked = np.random.default_rng(1), 0
    for _ in range(400):
        size = int(rng.integers(3, 30))
        people = 1000 * rng.integers(1, 5, size)
        rows = {"id": range(size), "x": range(size), "y": 0, "pop": people}
        try:
            map = Map.from_frame(pd.DataFrame(rows | {"cases": rng.poisson(people / 500)}))
            assert len(map) == size
        except InputError:
            asked += 1
    assert asked <= 4


@pytest.mark.parametrize(
    "total",
    [
        WHOLE.assign(population=53_100),
        WHOLE.assign(population=52_900),
        WHOLE.assign(id="Total", population=54_000, cases=138),
        WHOLE.assign(name="Total", population=52_000, cases=130),
        WHOLE.assign(longitude=0, latitude=0, population=54_000, cases=138),
    ],
)
def test_a_total_that_is_plainly_one_need_not_be_exact(total):
    assert_is_the_land(loaded(saved(pd.concat([NORTH, total, SOUTH]))))


@pytest.mark.parametrize(
    ("parts", "sums"),
    [
        ([NORTH, WHOLE.assign(population=54_000, cases=138), SOUTH], ["Land"]),
        ([WHOLE.assign(cases=130), LAND], ["Land"]),
        ([UP.assign(population=18_900), NORTH, DOWN, SOUTH], ["Up", "Down"]),
        ([UP.assign(population=18_900, cases=69), NORTH, DOWN, SOUTH], ["Up", "Down"]),
    ],
)
def test_a_row_that_is_nearly_a_sum_is_asked_about(parts, sums):
    with pytest.raises(InputError, match=re.escape(f"sums = {sums}")):
        loaded(saved(pd.concat(parts)))
    assert_is_the_land(loaded("t.csv", sums=sums))


def test_a_capital_with_half_of_the_people_is_kept():
    for people, cases in ((53_100, 190), (45_000, 115)):
        capital = WHOLE.assign(population=people, cases=cases)
        assert len(Map.from_frame(pd.concat([capital, LAND]))) == 11


@pytest.mark.parametrize(("people", "cases"), [(53_000, 160), (53_100, 170), (53_100, 0)])
def test_a_total_whose_people_alone_add_up_is_asked_about(people, cases):
    with pytest.raises(InputError, match=re.escape("sums = ['Land']")):
        loaded(saved(pd.concat([LAND, WHOLE.assign(population=people, cases=cases)])))
    assert_is_the_land(loaded("t.csv", sums=["Land"]))
