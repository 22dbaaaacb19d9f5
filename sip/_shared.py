"""The private pieces of `sip` that `splines` may use. It imports no others."""

from ._base.bernstein import from_power, power_to_bernstein, split, upper_bound
from ._base.files import replacing
from ._base.linalg import Matrix
from ._base.text import csv_text, plot_text
from ._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, ROUNDING, TINY
from ._methods.refinement import STALLED, Assessment, refine_to_tolerance
from ._qp.backends import Backend, solve_qp
from ._qp.blame import NOT_ACCURATE, one_that_can
from ._qp.calls import installed_backends, is_dense_only
from ._qp.condensed import MOST_CONDENSED
from ._qp.journal import note_qp
from ._qp.loosening import least_loosening
from ._qp.problem import FAIR, FiniteQP, QPSolution, UnitQP

__all__ = [
    "BACKEND_ROUNDING",
    "EPS",
    "FAIR",
    "FEASIBILITY",
    "MOST_CONDENSED",
    "NOISE",
    "NOT_ACCURATE",
    "ROUNDING",
    "STALLED",
    "TINY",
    "Assessment",
    "Backend",
    "FiniteQP",
    "Matrix",
    "QPSolution",
    "UnitQP",
    "csv_text",
    "from_power",
    "installed_backends",
    "is_dense_only",
    "least_loosening",
    "note_qp",
    "one_that_can",
    "plot_text",
    "power_to_bernstein",
    "refine_to_tolerance",
    "replacing",
    "solve_qp",
    "split",
    "upper_bound",
]
