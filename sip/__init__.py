"""Semi-infinite quadratic programming."""

from ._compare import benchmark_backends, compare
from ._domain import Union
from ._errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from ._families import AffineFamily, NonlinearFamily
from ._guarantee import Guarantee
from ._library import Example, example, example_names
from ._problem import SemiInfiniteQP
from ._refinement import Iteration
from ._result import ActivePoint, Result, Verification
from ._series import PolynomialFamily, TrigonometricFamily
from ._solve import solve_exchange
from ._table import Table
from ._uniform import solve_uniform
from ._verify import verify

__all__ = [
    "ActivePoint",
    "AffineFamily",
    "ConvergenceError",
    "Example",
    "Guarantee",
    "InfeasibleError",
    "Iteration",
    "NonlinearFamily",
    "PolynomialFamily",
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
