"""What the coordinator knows of a game: the protocol in `base`, and a file for each way to a best response."""
