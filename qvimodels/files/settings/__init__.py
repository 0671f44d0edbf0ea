"""From what the user typed, as keywords, flags or a game file, to the arguments of `Game`."""
