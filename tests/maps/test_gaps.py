"""Gaps between polygons that are errors of drawing, and those that are water."""

import re
from itertools import combinations

import numpy as np
import pytest
import shapely

from scanlab import InputError, Map
from scanlab.maps.outlines import on_edge
from tests.maps.land import LAND, as_squares, loaded
from tests.maps.test_maps import pairs_of

SQUARES = as_squares(LAND.iloc[[*range(10), 0, 1]].assign(id=range(12)))
QUEEN = {
    (a, b) for a, b in combinations(range(12), 2) if abs(a % 4 - b % 4) < 2 and b // 4 - a // 4 < 2
}


def shrunk(metres):
    return SQUARES.set_geometry(SQUARES.buffer(-np.asarray(metres) / 2, join_style="mitre"))


@pytest.mark.parametrize("crs", [32632, 4326])
@pytest.mark.parametrize("metres", [2, 8, -2, [0] * 5 + [4] + [0] * 6])
def test_hairline_gaps_and_overlaps_give_the_neighbours_of_the_clean_map(crs, metres):
    assert pairs_of(Map.from_frame(shrunk(metres).to_crs(crs))) == QUEEN


def test_borders_that_were_drawn_twice_are_joined(caplog):
    rng = np.random.default_rng(1)
    corners = shapely.get_coordinates(SQUARES.geometry).reshape(12, 5, 2)[:, :4]
    drawn = shapely.polygons(corners + rng.uniform(-8, 8, corners.shape))
    assert pairs_of(Map.from_frame(SQUARES.set_geometry(drawn, crs=32632))) == QUEEN
    assert "are taken to touch" in caplog.text


def test_closed_gaps_are_no_edge_of_the_map():
    assert np.flatnonzero(~on_edge(Map.from_frame(shrunk(9)))).tolist() == [5, 6]


def test_wider_gaps_everywhere_are_asked_about():
    shrunk(100).to_file("m.gpkg")
    with pytest.raises(InputError, match="gaps of up to 100 part region") as question:
        pairs_of(loaded("m.gpkg"))
    snap = float(re.search(r"`snap = ([\d.]+)`", str(question.value))[1])
    assert pairs_of(loaded("m.gpkg", snap=snap)) == QUEEN
    assert pairs_of(Map.from_frame(shrunk(100), snap=0)) == set()


@pytest.mark.parametrize("gaps", [0, 2])
def test_a_river_and_a_strait_stay_open(gaps):
    east = [50 * (n % 4 > 1) + 200 * (n == 3) for n in range(12)]
    south = [200 * (n == 3) for n in range(12)]
    frame = shrunk(gaps)
    moved = map(shapely.affinity.translate, frame.geometry, east, np.negative(south))
    kept = {(a, b) for a, b in QUEEN if (a % 4 > 1) == (b % 4 > 1) and 3 not in (a, b)}
    assert pairs_of(Map.from_frame(frame.set_geometry(list(moved), crs=32632))) == kept
