"""From the user's arguments to a `Problem`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.words import refusal, term, words
from .axis import Axis
from .constraints import SHAPES, TURNS, Bound, Equal, Integral, Norm, as_shapes
from .data import Data
from .indirect import integrals
from .levels import Level
from .norms import norm_limits
from .problem import Problem
from .requirements import Limit, NormLimit, Period, Pin, Range, Requirement, SoftLimit, Window
from .running import as_state
from .signals import given_start, levels_of, signals_of, window_of, within_domain
from .system import LinearSystem
from .terms import Energy
from .turns import Turn

DRIFT = "the share of the drift"

BRIEF_HOLD = 1e-9  # of the domain


def state_problem(
    system: LinearSystem,
    data: Data,
    axis: Axis,
    *,
    shape: Any = None,
    domain: Any = None,
    constraints: Any = (),
    x0: Any = None,
    periodic: bool = False,
    extent: Window | None = None,
    names: tuple[str, str] = ("", ""),
) -> Problem:
    """Check the arguments that all fits share. ``extent`` stands in for the range of t.

    The energy has a lambda of 1.
    """
    if data.y.shape[1] != system.outputs:
        raise ValueError(
            f"y has {data.y.shape[1]} column(s) but system has {system.outputs} output(s); "
            "give one column per output, with NaN where it is unobserved."
        )
    domain = _as_domain(domain, extent or data.extent, axis)
    shapes, constraints = as_shapes(shape), as_list(constraints)
    _check_together(axis, shapes, periodic)
    terms = Energy(np.ones(system.inputs)), data.wrapped(domain) if periodic else data
    bare = Problem(system, terms, (), domain, axis, names)
    states = np.eye(system.own_states, system.states + system.inputs)
    return bare.requiring(
        [
            *(x for name in shapes for x in _shape(name, bare, periodic, "decreasing" in shapes)),
            *_initial_state(x0, bare),
            *requirements_of(constraints, bare),
            *(Period.of(signal, domain) for signal in states if periodic),
        ]
    )


def requirements_of(constraints: list[Any], problem: Problem) -> list[Requirement]:
    """What the user's constraints say, on the problem's system, domain and axis."""
    return [
        *(x for constraint in constraints for x in _requirements(constraint, problem)),
        *_ranges([x for x in constraints if isinstance(x, Integral)], problem),
    ]


def _check_together(axis: Axis, shapes: tuple[str, ...], periodic: Any) -> None:
    """Refuse by name what does not go together."""
    if not isinstance(periodic, bool | np.bool_):
        raise refusal(
            "<<periodic>> must be True or False, not {!r}; <<domain>> is the period.", periodic
        )
    if len(turns := [name for name in shapes if name in TURNS]) > 1:
        raise refusal("<<shape>> can have one turning point; choose {!r} or {!r}.", *turns[:2])
    if periodic and (lasting := [name for name in shapes if name in SHAPES]):
        raise refusal(
            "A <<periodic>> curve cannot have <<shape>> {!r} unless it is constant; keep a "
            "<<Bound>> to a window.",
            lasting[0],
        )
    if periodic and axis.scale != "linear":
        raise refusal(
            "<<periodic>> does not go with <<t_scale='log'>>, on which no two periods are alike."
        )


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    items = list(constraints) if np.iterable(constraints) else [constraints]
    for item in items:
        if not isinstance(item, Bound | Equal | Integral | Norm):
            raise ValueError(
                "constraints must be a list of Bound and Equal (or Integral, or Norm), but holds "
                f"{item!r}."
            )
    return items


def _shape(name: str, problem: Problem, periodic: bool, falls: bool) -> Iterator[Requirement]:
    mirrored = falls and name == "sigmoid"
    if name in SHAPES and not mirrored:
        yield from _limits(SHAPES[name], problem, name)
    if name in TURNS:
        (nu, sign), domain = TURNS[name], problem.domain
        windows = () if periodic else (domain,)
        for label, signal, outputs in signals_of(
            Bound(0, nu=nu), problem, words("<<shape>> {!r}", name)
        ):
            yield Turn(
                label, signal, nu, outputs, name, -sign if mirrored else sign, domain, windows
            )


def _requirements(constraint: Any, problem: Problem) -> Iterator[Requirement]:
    if isinstance(constraint, Bound):
        yield from _limits(constraint, problem)
    elif isinstance(constraint, Norm):
        for x in norm_limits(constraint, problem):
            if isinstance(x, NormLimit):
                yield x
            else:
                yield from _limits(x[0], problem, shift=x[1])
    elif isinstance(constraint, Equal):
        for pin in _pins(constraint, problem):
            if pin.signal[problem.system.states :].any():
                yield from _brief_hold(pin, problem)
            elif pin.t.size:
                yield pin


def passing_through(points: Data, problem: Problem) -> Problem:
    """The problem of a curve that also passes through these points."""
    pins = []
    for j, (label, signal, outputs) in enumerate(signals_of(Equal(0, 0), problem, "y")):
        t, y, _ = points.observed(j)
        t, first = np.unique(t, return_index=True)
        pins.append(Pin(label, signal, 0, outputs, t, y[first]))
    return problem.requiring([*pins, *problem.requirements])


def _ranges(given: list[Integral], problem: Problem) -> Iterator[Range]:
    """One range for all the integrals of each signal."""
    if given and problem.data.link:
        raise refusal(
            "<<Integral>> does not go with <<loss>> {!r}: the curve is not linear in the system's "
            "output, so neither is its area.",
            problem.data.loss(0).name,
        )
    signals: dict[bytes, tuple[str, Floats, Floats | None]] = {}
    tables: dict[bytes, list[tuple[float, ...]]] = {}
    for integral in given:
        window = window_of(integral.on, problem, "Integral")
        if window[0] == window[1]:
            raise refusal("<<Integral>>: <<on>> must be a window of some length.")
        typed = given_start(integral.on) if problem.axis.scale == "log" else 0.0
        for one in signals_of(Equal(0, 0, output=integral.output), problem, term("Integral")):
            signals.setdefault(key := one[1].tobytes(), one)
            tables.setdefault(key, []).append((*window, typed, *integral._range))
    for key, (label, signal, outputs) in signals.items():
        start, end, typed_starts, lower, upper = np.transpose(tables[key])
        functionals = integrals(start, end, problem.axis, typed_starts)
        yield Range(label, signal, 0, outputs, functionals, lower, upper)


def _latent(
    problem: Problem, constraint: Bound | Equal, outputs: Floats | None, given: Any
) -> bool:
    """Whether a value that the user gave for y must pass through the link of the loss."""
    if problem.data.link is None or constraint.nu or given is None:
        return False
    if outputs is None and constraint.output is None:
        return False
    if callable(given) or outputs is None or sorted(outputs[outputs != 0]) != [1.0]:
        raise refusal(
            "With <<loss>> {!r}, a constraint on y must be a number for one output.",
            problem.data.loss(0).name,
        )
    return True


def _unreachable(name: str, problem: Problem) -> ValueError:
    return refusal(
        "No curve can keep {} with <<loss>> {!r}, whose values stay strictly inside their range.",
        name,
        problem.data.loss(0).name,
    )


def _as_domain(domain: Any, extent: Window | None, axis: Axis) -> Window:
    if domain is None and extent is not None:
        if extent[0] == extent[1]:
            raise refusal("t has too few distinct points to fix <<x0>>; give at least two.")
        return extent
    ends = axis.to_floats(domain, "domain")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise refusal("<<domain>> must be (start, end), finite and in order, not {!r}.", domain)
    return float(ends[0]), float(ends[1])


def _limits(
    bound: Bound, problem: Problem, shape: str | None = None, shift: float = 0.0
) -> Iterator[Limit | SoftLimit]:
    """``shift`` is added to the levels."""
    start, end = window_of(bound.on, problem)
    if start == end and bound.soft:
        raise refusal("<<Bound>>: a soft limit costs an integral, so on must have some length.")
    for label, signal, outputs in signals_of(
        bound, problem, words("<<shape>> {!r}", shape) if shape else term("Bound")
    ):
        if start == end and signal[problem.system.states :].any():
            raise refusal("<<Bound>>: {} may jump, so on must be a window of some length.", label)
        for sign, relation, given in ((-1.0, ">=", bound.lower), (1.0, "<=", bound.upper)):
            levels = [] if given is None else levels_of(given, sign, bound, problem, "Bound")
            levels = [(x.rescaled(0.0, 1.0, -shift, 1.0) if shift else x, on) for x, on in levels]
            for level, window in levels:
                name = f"{label} {relation} {levels[0][0]}" + (f" ({shape})" if shape else "")
                if _latent(problem, bound, outputs, given) and (link := problem.data.link):
                    if bound.soft:
                        raise refusal(
                            "A soft limit on y does not go with <<loss>> {!r}, for which its cost "
                            "would not be convex.",
                            problem.data.loss(0).name,
                        )
                    if sign * (latent := link.level(float(given), sign)) == -np.inf:
                        raise _unreachable(name, problem)
                    level = Level.constant(latent, start)
                fields = name, signal, bound.nu, outputs, level, window, sign
                if not bound.soft and np.isfinite(level.coefficients[0, 0]):
                    yield Limit(*fields)
                elif bound.soft and window[0] < window[1]:
                    yield SoftLimit(*fields, float(bound.soft))


def _pins(equal: Equal, problem: Problem) -> list[Pin]:
    t = problem.axis.to_floats(equal.t, "Equal: t")
    signals = signals_of(equal, problem, term("Equal"))
    value = np.asarray(equal.value, dtype=float)
    wanted = t.shape if len(signals) == 1 else (*t.shape, len(signals))
    if t.ndim > 1 or value.shape not in ((), wanted, (*t.shape, len(signals))):
        raise refusal(
            "<<Equal>>: value must be one number or of shape {}, not {}; use output= to pick one "
            "output.",
            wanted,
            value.shape,
        )
    t = within_domain(t.ravel(), problem, "Equal: t")
    values = np.broadcast_to(value, wanted if not value.ndim else value.shape)
    columns = values.reshape(len(t), len(signals)).T
    if _latent(problem, equal, signals[0][2], 0.0) and (link := problem.data.link):
        if not np.isfinite(latent := link.inward(columns)).all():
            raise _unreachable(f"y = {columns[~np.isfinite(latent)][0]:g}", problem)
        columns = latent
    return [
        Pin(label, signal, equal.nu, outputs, t, column.copy())
        for (label, signal, outputs), column in zip(signals, columns, strict=True)
    ]


def _brief_hold(pin: Pin, problem: Problem) -> Iterator[Limit]:
    """A signal that may jump has no value at an instant, so it is held for a very short while."""
    start, end = problem.domain
    moment = max(BRIEF_HOLD * (end - start), 8 * float(np.spacing(max(abs(start), abs(end)))))
    for t, value in zip(pin.t, pin.value, strict=True):
        window = float(max(t - moment, start)), float(min(t + moment, end))
        level = Level.constant(value, window[0])
        upper = Limit(f"{pin.name} = {level}", pin.signal, pin.nu, pin.outputs, level, window)
        yield from (replace(upper, sign=-1.0), upper)


def _initial_state(x0: Any, problem: Problem) -> list[Pin]:
    system, start = problem.system, problem.span[0]
    drift = np.eye(system.states + system.inputs)[system.own_states : system.states]
    pins = [Pin(DRIFT, signal, 0, None, np.array([start]), np.ones(1)) for signal in drift]
    return (
        pins if x0 is None else state_pins(as_state(x0, system, "x0"), problem, "x0", start) + pins
    )


def state_pins(state: Floats, problem: Problem, name: str, t: float) -> list[Pin]:
    """The equalities that give the state a value at t, in the system's coordinates."""
    system = problem.system
    signals = np.eye(system.states + system.inputs)
    label = "x[{}]" if system.basis is None else f"a combination of {name}"
    return [
        Pin(label.format(i), signals[i], 0, None, np.array([t]), np.array([value]))
        for i, value in enumerate(state)
    ]
