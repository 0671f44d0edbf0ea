"""Whether a point is a solution, judged without regard to what IPOPT reported."""
