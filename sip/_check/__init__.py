"""The checker: every claim about a problem, from its statement and a candidate alone.

It solves no QP and reads nothing that a solver computed, except points and multipliers. The
inequalities are derived in docs/bounds.md.
"""
