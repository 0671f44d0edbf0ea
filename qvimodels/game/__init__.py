"""The game, its constraints, validation and scaling."""
