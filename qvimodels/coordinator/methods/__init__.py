"""One file a method. Each reports its points to a `Run`."""
