"""The statistics that a study can ask for by name."""

from pkgutil import resolve_name

from scanlab.methods.protocol.method import Method

STATISTICS: dict[str, type[Method]] = {
    name: resolve_name(f"scanlab.methods.statistics.{home}")
    for name, home in {
        "scan": "scan:Scan",
        "penalized": "penalized:Penalized",
        "walr": "walr:Walr",
        "walrs": "walr:Walrs",
        "blass": "blass:Blass",
        "glass": "glass:Glass",
        "restricted": "restricted:Restricted",
    }.items()
}
