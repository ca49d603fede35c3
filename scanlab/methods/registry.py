"""The statistics, and the windows that depend on the data, that a study can ask for by name."""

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
        "expectation": "expectation:Expectation",
        "turnbull": "turnbull:Turnbull",
        "besag-newell": "besag_newell:BesagNewell",
        "cuzick-edwards": "cuzick_edwards:CuzickEdwards",
        "tango": "tango:Tango",
        "meet": "meet:Meet",
        "moran": "moran:Moran",
        "whittemore": "whittemore:Whittemore",
    }.items()
}

ADAPTIVE_WINDOWS: dict[str, type[Method]] = {
    name: resolve_name(f"scanlab.methods.adaptive.{home}")
    for name, home in {
        "upper-level-set": "upper_level_set:UpperLevelSet",
        "subset": "subset:Subset",
        "spanning-tree": "spanning_tree:SpanningTree",
        "early-stopping": "early_stopping:EarlyStopping",
        "double-connection": "double_connection:DoubleConnection",
        "maximum-linkage": "maximum_linkage:MaximumLinkage",
    }.items()
}
