"""One link's best response to the interference that it measures."""
