"""What objectives and constraints have in common: how they are named, saved, copied and subclassed."""
