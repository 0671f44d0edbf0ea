"""From a CVXPY expression to a tape: `flattening` gives a `graph`, `forms` splits it, and `assembly` lays it out."""
