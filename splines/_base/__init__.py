"""Arrays, polynomials and safe writing."""
