"""The one refinement loop, and the two solvers."""
