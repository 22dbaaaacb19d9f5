"""A problem stated in expressions."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._compile.compiler import Compiled, compiled, resolved
from .._compile.integrals import Integrals
from .._compile.lowering import Requirement
from .._core.arguments import NotFiniteError, vector
from .._core.clock import OutOfTime
from .._core.errors import ConvergenceError, InfeasibleError, SIPError
from .._core.linalg import Array
from .._formula.graph import Constant, Integral, Node, Supremum, Unknown, in_order, joined, ordered
from .._formula.structure import Layout, with_values
from .._methods.run import Stopped
from .._problem.problem import Statement
from .._problem.program import Program
from .._problem.result import Result
from .expression import Constraint, Expression, as_expression
from .result import ModelResult, presented
from .symbols import MOST_UNKNOWNS, Variable

_MOST_DOUBLINGS = 2  # of such a rule's points after a failure
_MOST_RULES = 8  # solves, each with a finer rule for the integrals that are not quadratic


class Model(Statement):
    """Minimise an expression under constraints. It is accepted wherever a `SemiInfiniteQP` is.

    Parameters
    ----------
    objective : Expression or float
        One real number with no index left in it.
    constraints : list of Constraint, or dict of them by name
        A name labels its constraint in results, errors and plots.

    Raises
    ------
    ValueError
        If the objective has an index or a shape, or a formula has a pole or is undefined.

    Examples
    --------
    The parabola above ``tan t`` on [0, 1] with the least area:

    >>> t, x = Index(0, 1), Variable(3)
    >>> p = x @ t ** np.arange(3)
    >>> result = solve_exchange(Model(integral(p), [p >= np.tan(t)]))
    >>> print(result.guarantee, round(result.objective, 6), result[x].round(3))
    proved 0.649042 [0.089 0.423 1.045]
    """

    def __init__(self, objective: Any, constraints: Any = ()) -> None:
        self.objective = _checked_objective(objective)
        self._keys, self.constraints = _checked_constraints(constraints)
        symbols = self.objective._symbols.union(*(one._symbols for one in self.constraints))
        self._unknowns: tuple[Unknown, ...] = ordered(s for s in symbols if isinstance(s, Unknown))
        self._size = sum(unknown.size for unknown in self._unknowns)
        if not 0 < self._size <= MOST_UNKNOWNS:
            raise ValueError(
                f"A model must have from 1 to {MOST_UNKNOWNS:,} unknowns, not {self._size:,}. "
                "They come from sip.Variable."
            )
        self._compiled = self._compile(self.objective._tensor.real, Integrals())

    def __repr__(self) -> str:
        return f"Model({self.objective}, [{', '.join(map(str, self.constraints))}])"

    def _label(self, position: int) -> str:
        key = self._keys[position]
        return key if isinstance(key, str) else str(self.constraints[position])

    def _compile(self, objective: Node, integrals: Integrals) -> Compiled:
        labels = [self._label(position) for position in range(len(self.constraints))]
        counts = Counter(labels)
        needs = []
        for i, (label, constraint) in enumerate(zip(labels, self.constraints, strict=True)):
            is_unique = counts[label] == 1
            needs += _requirements(
                constraint, i, label if is_unique else f"{label} (constraints[{i}])"
            )
        return compiled(objective, needs, self._unknowns, integrals)

    def _program(self) -> Program:
        return self._compiled.fresh_program()

    def _theta(self, given: Any, name: str) -> Array:
        """Return the user's unknowns as one vector, from a dict, a result or such a vector."""
        if isinstance(given, Result):
            known = given._values if isinstance(given, ModelResult) else {}
            if all(unknown.key in known for unknown in self._unknowns):
                return np.concatenate([known[unknown.key] for unknown in self._unknowns])
            given = given.theta
        if not isinstance(given, Mapping):
            return vector(given, name, self._size)
        values = dict(_flattened(variable, value, name) for variable, value in given.items())
        if name == "theta" and (missing := [x.name for x in self._unknowns if x not in values]):
            raise ValueError(f"theta has no value for the variable {missing[0]}.")
        start = self._compiled.layout.split(self._compiled.program.start())
        return np.concatenate([values.get(unknown, start[unknown]) for unknown in self._unknowns])

    def _solved(self, solve: Callable[[Program, Any], Result], theta0: Any) -> Result:
        """Solve, and again for as long as some integral turns out to need a finer rule."""
        own = self._compiled
        start: Any = None if theta0 is None else own.completed(self._theta(theta0, "theta0"))
        if isinstance(theta0, ModelResult) and theta0._model is self:
            start = theta0._solver_result or start
        for attempt in range(_MOST_RULES):
            try:
                found = solve(own.fresh_program(), start)
            except NotFiniteError:
                own.raise_if_rows_conflict()  # which would leave no point where g is defined
                raise
            except SIPError as error:
                error.best = error.best and presented(error.best, self, own)
                if not self._may_blame_rule(error, own):
                    raise
                if attempt >= _MOST_DOUBLINGS:
                    raise _unsure(error) from None
                own = self._compile(self.objective._tensor.real, own.integrals.halved())
                start = None if theta0 is None else own.completed(self._theta(theta0, "theta0"))
                continue
            if (finer := own.integrals.refined_at(own.layout.split(found.theta))) is None:
                return presented(found, self, own)
            own = self._compile(self.objective._tensor.real, finer)
            start = own.completed(found.theta[: self._size])
        raise ConvergenceError(
            "The rule for an integral kept changing with the solution. Sum over a grid of your own."
        )

    def _may_blame_rule(self, error: SIPError, own: Compiled) -> bool:
        """Tell whether a failure could be that of a sum alone, and not of its integral."""
        if isinstance(error, InfeasibleError):
            inner = (node for one in self.constraints for node in in_order(one._excess.parts))
            return any(
                isinstance(node, Integral | Supremum) and node.degree > 2 for node in inner
            ) and bool(own.integrals.open_ended)
        return bool(own.integrals.open_ended) and not isinstance(
            error.__context__, Stopped | OutOfTime
        )

    @cached_property
    def _constraints_alone(self) -> Compiled:
        return self._compile(Constant(0.0), Integrals())

    def _to_verify(self, theta: Any) -> tuple[Program, Array]:
        own, theta = self._constraints_alone, self._theta(theta, "theta")
        values = own.layout.split(np.append(theta, np.zeros(own.program.auxiliary)))
        if (finer := own.integrals.refined_at(values)) is not None:
            own = self._compile(Constant(0.0), finer)
        return own.fresh_program(), own.completed(theta)

    def _start(self, theta: Any) -> Array:
        return self._compiled.completed(self._theta(theta, "theta0"))

    def _objective_at(self, theta: Any) -> float:
        values = Layout(self._unknowns).split(self._theta(theta, "theta"))
        try:
            return float(
                resolved(with_values(self.objective._tensor.real, values), Integrals()).value()[0]
            )
        except (ValueError, SIPError):
            return np.nan

    def _report(self, result: Result) -> list[tuple[str, Any]]:
        assert isinstance(result, ModelResult)
        return [*result._named(), *(("active", str(point)) for point in result.active)]


def _unsure(error: SIPError) -> SIPError:
    """Return an error that claims nothing of an integral from its sum."""
    if isinstance(error, ConvergenceError):
        return error
    return ConvergenceError(
        "Only a sum that stands for an integral could be tested, so this is likely but not "
        f"certain: {error}",
        error.best,
    )


def _checked_objective(objective: Any) -> Expression:
    if isinstance(objective, Constraint):
        raise ValueError("The objective comes first, and the constraints second, in a list.")
    objective = as_expression(objective)
    if indices := objective._indices:
        raise ValueError(
            f"The objective {objective} still depends on the index {indices[0].name}. Take sip.sup "
            "or sip.integral of it."
        )
    if objective.size > 1:
        raise ValueError(
            f"The objective must be one number, not of shape {objective.shape}. Take np.sum or "
            "sip.sup of it."
        )
    objective._tensor.as_real("The objective")
    return objective


def _checked_constraints(given: Any) -> tuple[tuple[Any, ...], tuple[Constraint, ...]]:
    """Return each constraint's name or position, and the constraints."""
    if isinstance(given, Mapping):
        if not all(isinstance(key, str) for key in given):
            raise ValueError("The names of constraints must be strings.")
        items = list(given.items())
    else:
        is_list = isinstance(given, Iterable) and not isinstance(given, Expression | str)
        items = list(enumerate(given if is_list else [given]))
    for key, one in items:
        if not isinstance(one, Constraint):
            hint = " A comparison without a variable is settled at once." * isinstance(
                one, bool | np.bool_ | np.ndarray
            )
            raise ValueError(
                f"constraints[{key!r}] must be a comparison of expressions by <=, >= or ==, not "
                f"{one!r}.{hint}"
            )
    return tuple(key for key, _ in items), tuple(one for _, one in items)


def _requirements(constraint: Constraint, position: int, label: str) -> list[Requirement]:
    """Return a constraint's real and imaginary parts, without entries whose limit is infinite."""
    excess, equal = constraint._excess, constraint._sense == "=="
    limits = constraint._right._tensor.numbers
    kept = np.flatnonzero(np.broadcast_to(limits is None or np.isfinite(limits), excess.shape))
    conditions = [one._excess.real for one in constraint._conditions]
    need = Requirement(
        excess.real,
        label,
        position,
        kept,
        excess.shape,
        joined(conditions) if conditions else None,
        equal,
        constraint._sense == ">=",
    )
    parts = [replace(need, g=excess.real[kept])] if kept.size else []
    if equal and excess.imag is not None:
        parts.append(replace(need, g=excess.imag, imaginary=True))
    return parts


def _flattened(variable: Any, value: Any, name: str) -> tuple[Unknown, Array]:
    if not isinstance(variable, Variable):
        raise ValueError(f"The keys of {name} must be variables, not {variable!r}.")
    (unknown,), numbers = variable._symbols, as_expression(value)._tensor.numbers
    is_complex = unknown.size > variable.size
    if (
        numbers is None
        or numbers.shape not in ((), variable.shape)
        or (np.iscomplexobj(numbers) and not is_complex)
    ):
        kind = "" if is_complex else "real "
        raise ValueError(
            f"{name} must give {variable.name} {kind}numbers of shape {variable.shape}."
        )
    numbers = np.broadcast_to(numbers, variable.shape).ravel()
    return unknown, np.concatenate([numbers.real, numbers.imag][: 1 + is_complex])
