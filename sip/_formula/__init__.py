"""Real formulas in unknowns and indices: their values, derivatives, ranges and convexity."""
