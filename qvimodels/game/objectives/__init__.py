"""What a link can maximise: one class a file."""
