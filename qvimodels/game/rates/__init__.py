"""How a link's rate follows from its power and its floor: one class a file."""
