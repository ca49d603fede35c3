"""Users' maps: frames, GIS files, SaTScan's files, lists of neighbours."""
