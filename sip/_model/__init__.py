"""Variables, indices and expressions, and their translation into a problem of the core."""
