"""How people write numbers, units, indices, axis names and keys, in files and in flags alike."""
