"""Running a tape: the `link` that it is run for, the `interpreter`, and the `intervals` that it rounds outwards."""
