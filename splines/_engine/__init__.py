"""The state-space solver, which works in scaled units on the span [0, 1]."""
