"""Leukaemia in eight counties of upstate New York, 1978–1982."""

from pathlib import Path

from scanlab.maps.map import Map
from scanlab.maps.r_files import read_r_objects

_COUNTIES = {
    7: "Broome",
    9: "Tompkins",
    11: "Cayuga",
    17: "Chenango",
    23: "Cortland",
    53: "Madison",
    67: "Onondaga",
}


def new_york(file: Path) -> Map:
    cells = read_r_objects(file)["leukaemia"]
    # Two cells share a centroid, and the papers treat them as one.
    cells = cells.groupby(["x", "y"], sort=False, as_index=False).agg(
        id=("ID", "first"), population=("pop", "sum"), cases=("cases", "sum")
    )
    return Map.from_frame(cells.assign(group=[_county(id) for id in cells["id"]]))


def _county(id: int) -> str:
    # Tioga's code is 107, and its ids have lost their first digit.
    return "Tioga" if 70201001 <= id <= 70207009 else _COUNTIES[id // 10**7]
