"""Control-theoretic smoothing splines whose constraints hold at every instant."""

from ._constraints import Bound, Equal
from ._fit import fit, plan
from ._spline import Spline, load

__all__ = ["Bound", "Equal", "Spline", "fit", "load", "plan"]
