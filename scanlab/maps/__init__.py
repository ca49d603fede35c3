"""Maps: regions with their places and populations, their readers and their geometry."""
