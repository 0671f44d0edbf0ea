"""What `optimize` can maximise: one class for each goal, and a table of their names."""
