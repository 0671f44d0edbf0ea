"""From an array or a table in a file, in its own axis order and units, to linear power gains."""
