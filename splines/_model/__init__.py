"""The problem as stated, in the user's units."""
