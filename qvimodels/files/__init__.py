"""Reading channels and games, and writing results."""
