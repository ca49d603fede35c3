import numpy as np
import pandas as pd
import pytest

import scanlab
from scanlab.windows.bounds import Bounds
from scanlab.windows.registry import list_zones
from tests import reference
from tests.helpers import as_sets, grid, make_method, random_map, small_study, zone_sets


def random_bounds(rng):
    bounds = {"max_share": 0.5, "max_radius": 3, "max_regions": int(rng.integers(3, 8))}
    return {key: bound for key, bound in bounds.items() if rng.random() < 0.5} or bounds


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("window", ["circular", "flexible"])
def test_zones_are_those_of_the_definition_each_once(window, seed):
    rng = np.random.default_rng(seed)
    map, bounds = random_map(rng), random_bounds(rng)
    if window == "flexible":
        bounds.setdefault("max_regions", 7)
    expected = getattr(reference, f"{window}_zones")(map, **bounds)
    found = zone_sets(list_zones(window, map, Bounds(**bounds)))
    assert set(found) == expected
    assert len(found) == len(expected)


@pytest.mark.parametrize(
    ("name", "window", "bounds", "count"),
    [
        ("tokyo", "flexible", Bounds(max_regions=15), 455_432),
        ("grid", "circular", Bounds(max_radius=1 / 6), 12_588),
    ],
)
def test_zone_counts_match_an_independent_implementation(name, window, bounds, count):
    assert len(list_zones(window, scanlab.Map.from_catalogue(name), bounds)) == count


def test_longitude_and_latitude_measure_great_circle_kilometres():
    # A degree of the equator is 111.195 km, and these two lie across the date line.
    frame = pd.DataFrame({"id": list("abc"), "longitude": [179.5, -179.5, 0], "latitude": 0})
    map = scanlab.Map.from_frame(frame.assign(population=1))
    assert len(list_zones("circular", map, Bounds(max_radius=111.19))) == 3
    assert frozenset({0, 1}) in zone_sets(list_zones("circular", map, Bounds(max_radius=111.20)))


def test_coverage_counts_the_zones_that_hold_each_region():
    map = random_map(np.random.default_rng(3), 12)
    zones = list_zones("flexible", map, Bounds(max_regions=6))
    expected = [
        sum(i in zone for zone in reference.flexible_zones(map, max_regions=6)) for i in range(12)
    ]
    assert zones.coverage(zones.is_zone).tolist() == expected


def test_a_window_that_is_too_large_is_refused_with_the_bound_to_lower():
    with pytest.raises(scanlab.InputError, match=r"limit is 20,000,000\. Lower max_regions"):
        list_zones("flexible", scanlab.Map.from_catalogue("grid"), Bounds(max_regions=30))
    with pytest.raises(scanlab.InputError, match=r"about [\d,]+ zones.*Lower max_share"):
        list_zones("circular", grid(100, 100), Bounds(max_share=0.5))


def test_islands_and_oversized_regions_are_noted(caplog):
    places = {"x": np.arange(3.0), "y": np.zeros(3), "adjacency": np.array([[0, 1]])}
    map = scanlab.Map(ids=("big", "small", "isle"), population=np.array([8.0, 1, 1]), **places)
    zones = list_zones("flexible", map, Bounds(max_regions=3, max_share=0.5))
    assert set(zone_sets(zones)) == {frozenset({1}), frozenset({2})}
    assert "alone: 'isle'" in caplog.text
    assert "in no zone: 'big'" in caplog.text


def test_exact_distances_let_rounding_break_a_tie():
    """As floats, 0.3 - 0.2 is less than 0.2 - 0.1."""
    x = np.array([0.09, 0.1, 0.2, 0.3, 0.31])
    map = scanlab.Map(ids=tuple("abcde"), x=x, y=np.zeros(5), population=np.ones(5))
    usual, exact = (
        set(as_sets(zones.members(np.flatnonzero(zones.is_zone))))
        for zones in (
            make_method(map, max_regions=2, **keys).setting.zones
            for keys in ({}, {"distances": "exact"})
        )
    )
    assert exact - usual == {frozenset({2, 3})}
    assert usual < exact


@pytest.mark.parametrize(
    "keys",
    [
        {"distances": "exact", "window": "elliptic"},
        {"distances": "exact", "conventions": "satscan"},
        {"replacement": "rounded-down", "secondary": "remove"},
    ],
)
def test_a_key_that_would_do_nothing_is_refused(keys):
    with pytest.raises(scanlab.InputError, match=f"{next(iter(keys))} applies only"):
        small_study(methods={"m": keys})
