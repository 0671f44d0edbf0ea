"""Local methods, which find good allocations and prove nothing."""
