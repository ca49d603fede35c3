"""Breast cancer deaths in the counties of the north-eastern United States, 1988–1992."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from scanlab.maps.formats.frames import fields_from_frame
from scanlab.maps.regions import Regions
from scanlab.readers.r_files import read_r_objects


def northeast(counties_file: Path, adjacency_file: Path) -> Regions:
    counties = read_r_objects(counties_file, labelled=False)["neastsf"]
    neighbours = np.asarray(read_r_objects(adjacency_file, labelled=False)["neastw"])
    return replace(
        Regions(**fields_from_frame(counties.assign(group=counties["id"].str[:2]))),
        polygons=np.array([shapely.Polygon(rings[0], rings[1:]) for rings in counties["geometry"]]),
        polygons_geographic=True,
        adjacency=np.argwhere(np.triu(neighbours, 1)),
    )
