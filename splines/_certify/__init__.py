"""What is true of a curve, a dual measure or a conflict. Pure functions, which solve no QP."""
