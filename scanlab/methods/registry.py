"""The statistics that a study can ask for by name."""

# Named, not imported, so that a study loads only the statistics that it uses.
STATISTICS = {
    "scan": "scanlab.methods.scan:Scan",
    "penalized": "scanlab.methods.penalized:Penalized",
    "walr": "scanlab.methods.walr:Walr",
    "walrs": "scanlab.methods.walr:Walrs",
    "blass": "scanlab.methods.blass:Blass",
    "glass": "scanlab.methods.glass:Glass",
    "restricted": "scanlab.methods.restricted:Restricted",
}
