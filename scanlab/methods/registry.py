"""The statistics that a study can ask for by name."""

# Named, not imported, so that a study loads only the statistics that it uses.
STATISTICS = {
    "scan": "scanlab.methods.scan:Scan",
}
