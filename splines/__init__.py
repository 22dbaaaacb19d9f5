"""Control-theoretic smoothing splines whose constraints hold at every instant."""

from ._constraints import Bound, Equal
from ._fit import fit, formulate, plan
from ._groups import Curves, fit_groups
from ._representer import Formulation
from ._spline import Spline, load

__all__ = [
    "Bound",
    "Curves",
    "Equal",
    "Formulation",
    "Spline",
    "fit",
    "fit_groups",
    "formulate",
    "load",
    "plan",
]
