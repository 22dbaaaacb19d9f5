"""The result of a model, in the user's own variables and names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._check.claims import gap_between
from .._compile.compiler import Compiled, resolved
from .._compile.integrals import Integrals
from .._core.linalg import Array
from .._core.tolerances import EPS
from .._formula.graph import Apply, Unknown
from .._formula.structure import unknowns_of, with_values
from .._formula.tape import Tape
from .._problem.result import ActivePoint, Result
from .expression import Expression, as_expression, index_values
from .plot import draw
from .symbols import Index

if TYPE_CHECKING:
    from .model import Model

_SAME_POINT = 1e-6  # relative: several points of a box may stand for one on the edge of a region


@dataclass(frozen=True)
class NamedPoint(ActivePoint):
    """An `ActivePoint` of a model. Its ``family`` is None if it is in the objective."""

    name: str = ""
    _words: str = field(default="", repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.name}{self._words}, multiplier {self.multiplier:.6g}"


@dataclass(frozen=True, eq=False, repr=False)
class ModelResult(Result):
    """The `Result` of a `Model`, which also gives the value of any expression.

    ``result[x]`` is the value of an expression without an index, or of a variable by its name.

    Attributes
    ----------
    theta : ndarray
        The variables end to end, in the order in which they were made; for a complex one, the
        real and then the imaginary parts.
    active : tuple of ActivePoint
        Each has the ``name`` of its constraint too. Its ``family`` is that constraint's position,
        or None for a `sup` in the objective. Its ``t`` has the indices in the order they were made.
    reason : str or None
        Why the guarantee is not "proved", and why the solution is only local, if it is.
    multipliers : dict of ndarray
        For each constraint without an index, under its name or else its position.

    Examples
    --------
    >>> t, x = Index(0, 1), Variable(2)
    >>> line = x[0] + x[1] * t
    >>> result = solve_exchange(Model(sup(abs(line - t**2))))
    >>> result[x].round(6), result.evaluate(line, {t: [0, 1]}).round(6)
    (array([-0.125,  1.   ]), array([-0.125,  0.875]))
    """

    _values: Mapping[int, Array] = field(kw_only=True)  # by the key of each unknown
    _unknowns: tuple[Unknown, ...] = field(kw_only=True)
    _model: "Model | None" = field(default=None, kw_only=True)
    _solver_result: Result | None = field(default=None, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        """A model may hold any function, so a pickle keeps only the values."""
        bare = [Unknown(x.size, x.name, x.shape) for x in self._unknowns]
        for copy, unknown in zip(bare, self._unknowns, strict=True):
            copy.key = unknown.key
        return vars(self) | {"_model": None, "_solver_result": None, "_unknowns": tuple(bare)}

    def __repr__(self) -> str:
        figures = [(name, getattr(self, name)) for name in ("objective", "lower_bound", "gap")]
        shown = [*self._named(), *figures, ("guarantee", str(self.guarantee))]
        shown += [("reason", self.reason)] * bool(self.reason)
        return f"ModelResult({', '.join(f'{name}={value!r}' for name, value in shown)})"

    def _named(self) -> Iterator[tuple[str, Any]]:
        for unknown in self._unknowns:
            parts = self._values[unknown.key].reshape(-1, *unknown.shape)
            yield unknown.name, _plain(parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0])

    def __getitem__(self, expression: Expression | str) -> Any:
        if isinstance(expression, Expression):
            return self.evaluate(expression)
        if not isinstance(expression, str):
            raise TypeError(
                f"A result takes an expression or a variable's name, not {expression!r}."
            )
        if len(found := [value for name, value in self._named() if name == expression]) != 1:
            raise KeyError(f"{len(found)} variables have the name {expression!r}.")
        return found[0]

    def evaluate(self, expression: Any, at: Mapping[Index, Any] | None = None) -> Any:
        """Return the value of an expression at the solution.

        Parameters
        ----------
        expression : Expression
        at : dict, optional
            Numbers for each of its indices. The arrays broadcast against each other.

        Returns
        -------
        float, complex or ndarray
            With the shape of those arrays, followed by that of the expression.

        Raises
        ------
        ValueError
            If an index has no value, or a variable is not of this model.
        """
        expression, points = as_expression(expression), index_values({} if at is None else at)
        if missing := [index.name for index in expression._indices if index not in points]:
            raise ValueError(
                f"{expression} depends on the index {missing[0]}. Give its values, as in "
                f"result.evaluate(expression, {{{missing[0]}: grid}})."
            )
        unknowns = unknowns_of(expression._tensor.parts)
        if missing := [unknown.name for unknown in unknowns if unknown.key not in self._values]:
            raise ValueError(f"The variable {missing[0]} is not in the model that was solved.")
        values = {unknown: self._values[unknown.key] for unknown in unknowns}
        tape = Tape(
            [resolved(with_values(part, values), Integrals()) for part in expression._tensor.parts]
        )
        _check_bases(tape, points)
        shape = next(iter(points.values())).shape if points else ()
        given = {index: x.reshape(-1, 1) for index, x in points.items()}
        real, *imag = tape.at(given, int(np.prod(shape)))
        return _plain((real + 1j * imag[0] if imag else real).reshape(shape + expression.shape))

    def plot(self) -> Any:
        """Draw each constraint that has an index, and each `sup`, with the points that bind.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ValueError
            If nothing has an index, or the result has been through a pickle.
        """
        if self._model is None:
            raise ValueError("A pickled result has no model to draw. Use evaluate.")
        values = {unknown: self._values[unknown.key] for unknown in self._unknowns}
        return draw(self._model, values, self.active)


def _check_bases(tape: Tape, points: Mapping[Any, Array]) -> None:
    """A basis belongs to its index's own range, and is not continued beyond."""
    for node in tape.nodes:
        if isinstance(node, Apply) and node.function.is_basis:
            (index,) = node.indices
            if ((points[index] < index.lower) | (points[index] > index.upper)).any():
                raise ValueError(
                    f"{node.function.name} is defined only for {index.name} from {index.lower:g} "
                    f"to {index.upper:g}."
                )


def _plain(value: Array) -> Any:
    return value.item() if value.ndim == 0 else value.copy()


def presented(found: Result, model: "Model", compiled: Compiled) -> ModelResult:
    """Return the core's result in the user's terms."""
    values, objective = compiled.layout.split(found.theta), found.objective
    if compiled.level is not None:  # report the objective itself, and not the unknown above it
        rest = Tape([compiled.auxiliary[compiled.level]])(values)[0]
        objective += float((rest - values[compiled.level])[0])
    bound = min(found.lower_bound, objective - EPS * abs(objective))
    own: dict[str, Any] = {one.name: getattr(found, one.name) for one in fields(Result)} | {
        "theta": found.theta[: model._size].copy(),
        "objective": objective,
        "cost": objective,
        "lower_bound": bound,
        "gap": found.gap if objective == found.objective else gap_between(objective, bound),
        "reason": "; ".join(filter(None, [found.reason, _why_local(compiled)])) or None,
        "active": _active(found, compiled),
        "multipliers": _multipliers(found, model, compiled),
    }
    return ModelResult(
        **own,
        _values={unknown.key: values[unknown].copy() for unknown in model._unknowns},
        _unknowns=model._unknowns,
        _model=model,
        _solver_result=found,
    )


def _why_local(compiled: Compiled) -> str | None:
    name = next((family.name for family in compiled.program.stated if not family.convex), None)
    return (
        name
        and f"{name} is not convex by the rules, so the solution is local and has no lower bound"
    )


def _active(found: Result, compiled: Compiled) -> tuple[NamedPoint, ...]:
    points: list[NamedPoint] = []
    for point in (point for point in found.active if point.t is not None):
        need, family = compiled.families[point.family], compiled.program.stated[point.family]
        side = "lower" if need.lower or point.side == "lower" else "upper"
        words = f" at {family._domain.words(point.t)}"
        points.append(NamedPoint(need.source, point.t, point.multiplier, side, need.label, words))  # type: ignore[arg-type]
    points.sort(key=lambda p: (-1 if p.family is None else p.family, p.name, np.size(p.t), p.t))
    merged = points[:1]
    for point in points[1:]:
        last = merged[-1]
        is_alike = (last.name, last.side, np.size(last.t)) == (
            point.name,
            point.side,
            np.size(point.t),
        )
        if is_alike and np.allclose(last.t, point.t, _SAME_POINT**2, 0.0):
            merged[-1] = replace(last, multiplier=last.multiplier + point.multiplier)
        else:
            merged.append(point)
    return tuple(merged)


def _multipliers(found: Result, model: "Model", compiled: Compiled) -> dict[Any, Any]:
    """Add up the multipliers of the pieces that each constraint without an index became."""
    pieces = compiled.rows.multipliers(found.multipliers)
    pieces += [(compiled.families[p.family], np.array([p.multiplier])) for p in found.active]
    totals = {
        position: np.zeros(
            one._excess.size, float if one._excess.imag is None or one._sense != "==" else complex
        )
        for position, one in enumerate(model.constraints)
        if not one._indices
    }
    for need, multipliers in pieces:
        if need.source in totals and need.entries is not None:
            sign = -1 if need.lower and model.constraints[need.source]._sense == "==" else 1
            np.add.at(
                totals[need.source],
                need.entries,
                multipliers * (1j * sign if need.imaginary else sign),
            )
    return {
        model._keys[i]: _plain(x.reshape(model.constraints[i]._excess.shape))
        for i, x in totals.items()
    }
