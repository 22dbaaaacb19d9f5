"""The loop, errors, tolerances and numerical routines that know nothing of a problem."""
