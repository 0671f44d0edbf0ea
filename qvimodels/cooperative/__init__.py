"""What the links could reach together: local optima, proved bounds, and the taxes that lead there."""
