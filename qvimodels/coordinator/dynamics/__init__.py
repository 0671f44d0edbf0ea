"""Best-response dynamics: who updates when, damping and acceleration."""
