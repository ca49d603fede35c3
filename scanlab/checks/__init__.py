"""One battery of checks for each protocol. Every built-in passes it, and users can run it."""
