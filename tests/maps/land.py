"""An invented land whose first two towns are a cluster, and ways to write it down."""

from pathlib import Path

import geopandas
import pandas as pd
import pytest
import shapely

import scanlab

LAND = pd.DataFrame(
    {
        "id": ["Fen", "Gault", "Heath", "Isle", "Knoll", "Lea", "Moor", "Ness", "Ouse", "Pike"],
        "longitude": [20.13, 20.41, 20.11, 20.93, 19.31, 21.22, 19.52, 20.64, 21.43, 19.04],
        "latitude": [64.11, 64.12, 64.31, 64.52, 63.83, 63.74, 64.63, 63.52, 64.21, 64.24],
        "population": [3100, 4400, 5200, 6100, 4700, 5900, 6600, 5300, 6300, 5400],
        "cases": [19, 26, 10, 12, 9, 11, 13, 10, 12, 11],
    }
)
# 45 of 133 cases among 7,500 of 53,000 people, under each model.
POISSON, BERNOULLI = 16.308522, 16.361929


def saved(frame, name="t.csv", **options):
    frame.to_csv(name, **{"index": False} | options)
    return name


def fields(frame, name):
    return saved(frame, name, sep=" ", header=False)


def loaded(file, **keys):
    return scanlab.Study(map={"file": Path(file), **keys}, methods={"m": {}}).load_map()


def best(file, method=None, **keys):
    study = scanlab.Study(
        map={"file": file, **keys}, null={"replicates": 19}, methods={"m": method or {}}
    )
    return scanlab.detect(study, progress=False).iloc[0]


def assert_finds(llr, file, method=None, **keys):
    assert best(file, method, **keys).llr == pytest.approx(llr, abs=5e-7)


def assert_is_the_land(map, ids=LAND.id):
    assert map.geographic
    assert list(map.ids) == list(ids)
    for ours, column in ((map.x, "longitude"), (map.y, "latitude"), (map.population, "population")):
        assert ours == pytest.approx(LAND[column].to_numpy(), rel=1e-6)
    assert map.cases.tolist() == LAND.cases.tolist()


def as_squares(rows):
    """Return the rows as squares of 10 km, four abreast, in place of their points."""
    corners = [(5e5 + n % 4 * 1e4, 5e6 + n // 4 * 1e4) for n in range(len(rows))]
    squares = [shapely.box(x, y, x + 1e4, y + 1e4) for x, y in corners]
    columns = rows.drop(columns=["longitude", "latitude"]).reset_index(drop=True)
    return geopandas.GeoDataFrame(columns, geometry=squares, crs=32632)


def assert_has_the_counts(map):
    assert map.population.tolist() == LAND.population.tolist()
    assert map.cases.tolist() == LAND.cases.tolist()
