"""What is true of a curve, a dual measure or a conflict. docs/bounds.md derives it.

The checker reads the problem as it was stated, and takes nothing from the engine but candidates.
"""
