"""Inputs that have broken other cluster detection programs, under every kind of method."""

import numpy as np
import pandas as pd
import pytest

import scanlab
from tests import reference
from tests.helpers import OVER_CIRCLES

METHODS = {name: {"statistic": name, "max_radius": 2.5} for name in OVER_CIRCLES} | {
    "flexible": {"window": "flexible", "max_regions": 4},
    "elliptic": {"window": "elliptic", "shapes": [1, 2]},
    "restricted": {"window": "flexible", "max_regions": 4, "statistic": "restricted"},
    "remove": {"secondary": "remove", "max_clusters": 2},
}
METHODS["glass"] |= {"calibration_replicates": 20}
TOWNS = pd.DataFrame(
    {"id": list("abcdef"), "x": [0, 1, 2.1, 0, 1.2, 2.5], "y": [0, 0, 0, 1.3, 1.4, 1.7]}
).assign(population=[50, 60, 70, 80, 90, 100], cases=[9, 8, 2, 3, 1, 2])


def detect(frame, methods=METHODS, **keys):
    map = scanlab.Map.from_frame(frame)
    study = scanlab.Study(map=map, methods=methods, null={"replicates": 99}, **keys)
    return scanlab.detect(study, progress=False).query("rank == 1").set_index("method")


def test_empty_regions_change_nothing_unless_they_serve_as_centres():
    empty = pd.DataFrame({"id": ["lake"], "x": 40, "y": 40, "population": 0, "cases": 0})
    found, scan = detect(pd.concat([TOWNS, empty])), {"scan": METHODS["scan"]}
    assert np.isfinite(found[["statistic", "llr", "p_value", "relative_risk"]]).all(axis=None)
    assert found.llr["scan"] == detect(TOWNS, scan).llr["scan"]


def test_bernoulli_allows_everyone_to_be_a_case_and_no_more():
    bernoulli = {"cases": {"model": "bernoulli"}}
    found = detect(TOWNS.assign(population=[9, 8, 70, 80, 90, 100]), **bernoulli)
    assert np.isfinite(found[["statistic", "llr", "p_value"]]).all(axis=None)
    with pytest.raises(scanlab.InputError, match="less than the cases in 'a', 'b'"):
        detect(TOWNS.assign(population=[8, 7, 70, 80, 90, 100]), **bernoulli)


def test_regions_at_one_point_enter_circles_and_ellipses_together():
    found = detect(TOWNS.assign(x=[0, 0, 2.1, 0, 1.2, 2.5], cases=[15, 0, 2, 3, 1, 2]))
    for regions in found.regions.drop(["flexible", "restricted"]):
        assert ("a" in regions) == ("b" in regions)


def test_a_region_above_the_bound_is_in_no_zone(caplog):
    city = TOWNS.assign(population=[900, 60, 70, 80, 90, 100], cases=[90, 12, 2, 3, 1, 2])
    methods = {name: keys | {"max_share": 0.5} for name, keys in METHODS.items()}
    assert not any("a" in regions for regions in detect(city, methods).regions)
    assert "above max_share are in no zone: 'a'" in caplog.text


def test_expected_counts_are_rescaled():
    scaled = TOWNS.drop(columns="population").assign(expected=TOWNS.population / 1024)
    pd.testing.assert_frame_equal(detect(scaled), detect(TOWNS))


def test_equal_populations_give_the_plain_scans_answer():
    lattice = TOWNS.assign(x=[0, 1, 2] * 2, y=[0, 0, 0, 1, 1, 1], population=7, cases=[4, 0, 4] * 2)
    map = scanlab.Map.from_frame(lattice)
    zones = reference.circular_zones(map, max_radius=2.5)
    statistic, zone = reference.scan(zones, lattice.cases.tolist(), map.baseline)
    found = detect(lattice).loc["scan"]
    assert (found.llr, found.regions) == (pytest.approx(statistic), map.ids_at(sorted(zone)))


@pytest.mark.parametrize("cases", [0, TOWNS.population // 10])
def test_with_nothing_above_expectation_there_is_no_cluster(cases):
    found = detect(TOWNS.assign(cases=cases))
    assert found.regions.tolist() == [[]] * len(METHODS)
    assert (found.p_value == 1).all()


def test_a_very_strong_cluster_has_a_gumbel_p_value_above_zero():
    methods = {name: keys | {"p_value": "gumbel"} for name, keys in METHODS.items()}
    found = detect(TOWNS.assign(population=10**6, cases=[50_000, 8, 2, 3, 1, 2]), methods)
    assert found.p_value.between(0, 1e-30, inclusive="neither").all()
