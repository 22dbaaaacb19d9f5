"""Semi-infinite quadratic programming."""

from ._errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from ._guarantee import Guarantee

__all__ = ["ConvergenceError", "Guarantee", "InfeasibleError", "SIPError", "UnboundedError"]
