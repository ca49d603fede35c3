"""Users' text and tables, as people really save them. Nothing here knows about maps."""
