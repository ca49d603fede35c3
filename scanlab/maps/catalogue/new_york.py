"""Leukaemia in eight counties of upstate New York, 1978–1982."""

from pathlib import Path

from scanlab.maps.formats.frames import fields_from_frame
from scanlab.maps.regions import Regions
from scanlab.readers.r_files import read_r_objects

_COUNTIES = {
    7: "Broome",
    9: "Tompkins",
    11: "Cayuga",
    17: "Chenango",
    23: "Cortland",
    53: "Madison",
    67: "Onondaga",
}


def new_york(file: Path) -> Regions:
    areas = read_r_objects(file)["leukaemia"]
    # Two areas share a centroid, and the papers treat them as one.
    areas = areas.groupby(["x", "y"], sort=False, as_index=False).agg(
        id=("ID", "first"), population=("pop", "sum"), cases=("cases", "sum")
    )
    return Regions(**fields_from_frame(areas.assign(group=[_county(id) for id in areas["id"]])))


def _county(id: int) -> str:
    # Tioga's code is 107, and its ids have lost their first digit.
    return "Tioga" if 70201001 <= id <= 70207009 else _COUNTIES[id // 10**7]
