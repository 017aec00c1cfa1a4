"""Users' gains, maps, positions and powers, and their results."""
