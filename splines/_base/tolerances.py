"""The tolerances of curves. Each is relative to the size of what it is used on."""

import numpy as np

EPS = float(np.finfo(float).eps)

NOISE = 1e-14
"""Beside the largest entry or singular value, a number this small may be an exact zero."""

ROUNDING = 1e-13
"""The error of one well-conditioned solve along the stages."""

BACKEND_ROUNDING = 1e-11
"""The error where an iterative method supplies the last digits."""

FEASIBILITY = 1e-9
"""The most by which a curve may pass a limit, as a share of that limit's scale."""

FAIR = 1e-5
"""The residual of a QP's answer that lacks only its last digits."""

TINY = 1e-290
"""An absolute floor for divisors, above the range of underflow."""
