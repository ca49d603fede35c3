"""The generators, by the names that stores know them by. The last whose key is given is used."""

from pkgutil import resolve_name

from scanlab.generators.generator import Generator

USUAL = "hot-spot"

GENERATORS: dict[str, type[Generator]] = {
    name: resolve_name(f"scanlab.generators.{home}")
    for name, home in {
        USUAL: "hot_spot:HotSpot",
        "decay": "decay:Decay",
        "risks": "risk_map:RiskMap",
        "datasets": "datasets:Datasets",
        "function": "function:Function",
    }.items()
}
