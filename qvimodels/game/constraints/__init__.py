"""The constraints that a game can carry beside each link's budget: one class a file."""
