"""The tolerances that several layers share. Each is relative to the size of what it is used on."""

import numpy as np

EPS = float(np.finfo(float).eps)

WIDE_EPS = float(np.finfo(np.longdouble).eps)
"""The same for the widest float there is, in which a lower bound's sums are taken."""

NOISE = 1e-14
"""Some fifty roundings: beside the largest entry or singular value, this may well be zero."""

ROUNDING = 1e-13
"""What a well-conditioned solve of a few hundred unknowns loses to rounding."""

BACKEND_ROUNDING = 1e-11
"""The same where the last digits come from an iterative backend or from finite differences."""

FEASIBILITY = 1e-9
"""The promise: no excess above this share of a constraint's natural scale counts as rounding."""

NEGLIGIBLE_FORCE = 1e-9
"""A multiplier this far below the largest is a solver's residue, and marks no binding row."""

MEASURED_SLOPE = 1e-6
"""By how much a difference quotient may exceed a true bound on a derivative."""

NEARBY = 1e-3
"""A share of the domain: a row that is far larger this close by is small by coincidence."""

TINY = 1e-290
"""An absolute floor for divisors and allowances, below which underflow decides."""
