"""Five papers: their printed values, and ours beside them."""
