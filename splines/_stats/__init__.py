"""Lambda, degrees of freedom and bands."""
