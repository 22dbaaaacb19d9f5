"""The private pieces of `sip` that `splines` may use. It imports no others."""

from ._base.bernstein import from_power, power_to_bernstein, split, upper_bound
from ._base.guests import interruptibly
from ._base.text import csv_text, plot_text
from ._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, ROUNDING, TINY
from ._methods.refinement import STALLED, Assessment, refine_to_tolerance
from ._qp.backends import FiniteQP, installed_backends, solve_qp
from ._qp.loosening import least_loosening

__all__ = [
    "BACKEND_ROUNDING",
    "EPS",
    "FEASIBILITY",
    "NOISE",
    "ROUNDING",
    "STALLED",
    "TINY",
    "Assessment",
    "FiniteQP",
    "csv_text",
    "from_power",
    "installed_backends",
    "interruptibly",
    "least_loosening",
    "plot_text",
    "power_to_bernstein",
    "refine_to_tolerance",
    "solve_qp",
    "split",
    "upper_bound",
]
