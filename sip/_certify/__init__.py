"""What is true of a candidate. Pure functions, which solve no QP."""
