"""Tokyo and Kanagawa in 1990, from the example data inside libpysal."""

from importlib.util import find_spec
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

from scanlab.maps.outlines import touching
from scanlab.maps.regions import Regions


def tokyo() -> Regions:
    # Found without importing libpysal, which takes seconds and may reach for the network.
    package = find_spec("libpysal")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent / "examples" / "tokyo"
    # Python parses the numbers, since pandas' last digit has changed between versions.
    exactly = dict.fromkeys(["X_CENTROID", "Y_CENTROID", "eb2564"], float)
    deaths = pd.read_csv(folder / "Tokyomortality.csv", converters=exactly)
    shapes = geopandas.read_file(folder / "tokyomet262.shp")
    table = shapes.merge(deaths, left_on="AreaID", right_on="IDnum0").sort_values("GEOCODE")
    table = table[table["GEOCODE"].str.startswith(("13", "14"))]
    polygons = np.asarray(table.geometry.scale(0.001, 0.001, origin=(0, 0)).array)
    return Regions(
        ids=tuple(table["GEOCODE"]),
        x=table["X_CENTROID"].to_numpy() / 1000,
        y=table["Y_CENTROID"].to_numpy() / 1000,
        expected=table["eb2564"].to_numpy(float, copy=True),
        cases=table["db2564"].to_numpy(float, copy=True),
        group=tuple("Tokyo" if id.startswith("13") else "Kanagawa" for id in table["GEOCODE"]),
        polygons=polygons,
        crs="+proj=tmerc +lat_0=36 +lon_0=136 +k=0.9999 +ellps=bessel +units=km",
        adjacency=touching(polygons, gap=0.001),
    )
