"""Says in a few lines what was read, so that a misreading shows."""

import math

from scanlab.errors import counted, printable
from scanlab.maps.regions import Regions


def account(map: Regions, model: str) -> list[str]:
    amounts = [counted(len(map), "region")]
    if map.cases is not None:
        amounts.append(counted(round(math.fsum(map.cases), 2), "case"))
        if map.reading.has_controls and map.population is not None:
            amounts.append(counted(math.fsum(map.population - map.cases), "control"))
    sources = " ".join(map.reading.sources) or f"The map is {map.name!r}."
    return [
        printable(f"Read {', '.join(amounts)}. {sources}"),
        f"Coordinates: {_system(map)}. Model: {model.capitalize()}.",
    ]


def _system(map: Regions) -> str:
    if map.geographic:
        return "longitude and latitude, with distances in km"
    if not map.crs or map.polygons_geographic:
        return "flat, with distances in their own unit"
    from pyproj import CRS

    crs = CRS(map.crs)
    named = "" if crs.name == "unknown" else f" in {crs.name},"
    return f"flat,{named} with the {crs.axis_info[0].unit_name} as the unit of distance"
