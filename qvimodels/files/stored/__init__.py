"""Our own formats: saved games, game files and results."""
