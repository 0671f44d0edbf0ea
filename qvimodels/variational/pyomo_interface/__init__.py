"""The conventions of a Pyomo solver: its options, its suffixes and its results object."""
