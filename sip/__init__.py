"""Semi-infinite quadratic programming."""

from ._base.errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from ._base.guarantee import Guarantee
from ._certify.feasibility import verify
from ._compare.benchmark import benchmark_backends
from ._compare.compare import compare
from ._compare.library import Example, example, example_names
from ._compare.recording import Recording
from ._compare.table import Table
from ._methods.solve import solve_exchange
from ._methods.uniform import solve_uniform
from ._model.domain import Union
from ._model.families import AffineFamily, NonlinearFamily
from ._model.norms import NormFamily
from ._model.problem import SemiInfiniteQP
from ._model.result import ActivePoint, Iteration, Result, Verification
from ._model.series import PolynomialFamily, TrigonometricFamily

__all__ = [
    "ActivePoint",
    "AffineFamily",
    "ConvergenceError",
    "Example",
    "Guarantee",
    "InfeasibleError",
    "Iteration",
    "NonlinearFamily",
    "NormFamily",
    "PolynomialFamily",
    "Recording",
    "Result",
    "SIPError",
    "SemiInfiniteQP",
    "Table",
    "TrigonometricFamily",
    "UnboundedError",
    "Union",
    "Verification",
    "benchmark_backends",
    "compare",
    "example",
    "example_names",
    "solve_exchange",
    "solve_uniform",
    "verify",
]
