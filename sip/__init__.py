"""Semi-infinite quadratic programming."""

from . import toolkit as toolkit
from ._check.claims import verify
from ._compare.benchmark import benchmark_backends
from ._compare.compare import compare
from ._compare.library import Example, example, example_names
from ._compare.recording import Recording
from ._compare.table import Table
from ._core.errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from ._core.guarantee import Guarantee
from ._core.loop import Assessment, Iteration, Method, Outcome, refine_to_tolerance
from ._methods.solve import solve_exchange
from ._methods.uniform import solve_uniform
from ._model.expression import Constraint, Expression
from ._model.model import Model
from ._model.result import ModelResult
from ._model.symbols import Index, Variable, integral, sup
from ._problem.affine import AffineFamily
from ._problem.domain import Union
from ._problem.family import Family
from ._problem.nonlinear import NonlinearFamily
from ._problem.norms import NormFamily
from ._problem.polynomial import PolynomialFamily
from ._problem.problem import SemiInfiniteQP
from ._problem.result import ActivePoint, Result, Verification
from ._problem.trigonometric import TrigonometricFamily

__all__ = [
    "ActivePoint",
    "AffineFamily",
    "Assessment",
    "Constraint",
    "ConvergenceError",
    "Example",
    "Expression",
    "Family",
    "Guarantee",
    "Index",
    "InfeasibleError",
    "Iteration",
    "Method",
    "Model",
    "ModelResult",
    "NonlinearFamily",
    "NormFamily",
    "Outcome",
    "PolynomialFamily",
    "Recording",
    "Result",
    "SIPError",
    "SemiInfiniteQP",
    "Table",
    "TrigonometricFamily",
    "UnboundedError",
    "Union",
    "Variable",
    "Verification",
    "benchmark_backends",
    "compare",
    "example",
    "example_names",
    "integral",
    "refine_to_tolerance",
    "solve_exchange",
    "solve_uniform",
    "sup",
    "verify",
]
