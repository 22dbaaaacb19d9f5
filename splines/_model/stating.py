"""From the user's arguments to a `Statement`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.words import refusal, term, words
from .augmented import DRIFT, Area, with_areas, with_period
from .axis import Axis
from .constraints import SHAPES, TURNS, Bound, Equal, Integral, Norm, as_shapes
from .data import Data
from .levels import Level
from .moving_limits import as_level
from .norms import with_norms_apart
from .running import as_state
from .signals import signals_of, window_of, within_domain
from .statement import Limit, Pin, Statement
from .system import LinearSystem

_BRIEF_HOLD = 1e-9  # of the domain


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
    extent: tuple[float, float] | None = None,
    through: Data | None = None,
    hidden: int = 0,
) -> Statement:
    """Check the arguments that all fits share. ``extent`` stands in for the range of t.

    The curve is to pass ``through`` any such points. A ``hidden`` state of the system is a drift.
    """
    if data.y.shape[1] != system.outputs:
        raise ValueError(
            f"y has {data.y.shape[1]} column(s) but system has {system.outputs} output(s); "
            "give one column per output, with NaN where it is unobserved."
        )
    if extent is None and data.t.size:
        extent = float(data.t[0]), float(data.t[-1])
    bare = Statement(system, data, axis, _as_domain(domain, extent, axis), (), (), hidden)
    shapes, constraints = as_shapes(shape), as_list(constraints)
    turning = next((name for name in shapes if name in TURNS), None)
    _check_together(bare, shapes, constraints, periodic, x0)
    if periodic:
        bare = replace(bare, data=data.at_times(replace(bare, periodic=True).wrapped(data.t)))
    constraints, norms = with_norms_apart(constraints, bare)
    limits = [x for name in shapes if name in SHAPES for x in _limits(SHAPES[name], bare, name)]
    pins, areas = _initial_state(x0, bare) + _points(through, bare), []
    for constraint in constraints:
        if isinstance(constraint, Bound):
            limits += _limits(constraint, bare)
        elif isinstance(constraint, Integral):
            areas += _areas(constraint, bare)
        for pin in _pins(constraint, bare) if isinstance(constraint, Equal) else ():
            if pin.signal[system.states :].any():
                limits += _brief_hold(pin, bare)
            elif pin.t.size:
                pins.append(pin)
    statement = replace(bare, limits=tuple(limits), pins=tuple(pins), turning=turning, norms=norms)
    return with_areas(with_period(statement) if periodic else statement, areas)


def _check_together(
    bare: Statement, shapes: tuple[str, ...], constraints: list[Any], periodic: Any, x0: Any
) -> None:
    """Refuse by name what does not go together."""
    if not isinstance(periodic, bool | np.bool_):
        raise refusal(
            "<<periodic>> must be True or False, not {!r}; <<domain>> is the period.", periodic
        )
    turns = [name for name in shapes if name in TURNS]
    if len(turns) > 1:
        raise refusal("<<shape>> can have one turning point; choose {!r} or {!r}.", *turns[:2])
    if turns and bare.system.outputs > 1:
        raise refusal("<<shape>> {!r} is for one output; fit each by itself.", turns[0])
    if periodic and shapes:
        raise refusal(
            "A <<periodic>> curve cannot have <<shape>> {!r}; keep a <<Bound>> to a window.",
            shapes[0],
        )
    if periodic and (x0 is not None or bare.axis.scale != "linear"):
        other = "x0" if x0 is not None else term("t_scale='log'")
        raise refusal("<<periodic>> does not go with {}.", other)
    if any(isinstance(one, Integral) for one in constraints):
        if bare.axis.scale != "linear":
            raise refusal("<<Integral>> does not go with <<t_scale='log'>>.")
        if bare.data.link:
            raise refusal("<<Integral>> does not go with <<loss>> {!r}.", bare.data.loss(0).name)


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


def _points(through: Data | None, problem: Statement) -> list[Pin]:
    pins = []
    for j, (label, signal, outputs) in enumerate(
        signals_of(Equal(0, 0), problem, "y") if through else ()
    ):
        assert through is not None
        seen = through.weights[:, j] > 0
        t, first = np.unique(through.t[seen], return_index=True)
        pins.append(Pin(label, signal, t, through.y[seen, j][first], 0, outputs))
    return pins


def _areas(integral: Integral, problem: Statement) -> list[Area]:
    window = window_of(integral.on, problem, "Integral")
    if window[0] == window[1]:
        raise refusal("<<Integral>>: <<on>> must be a window of some length.")
    signals = signals_of(Equal(0, 0, output=integral.output), problem, term("Integral"))
    states = problem.system.states
    return [Area(label, row[:states], window, *integral._range) for label, row, _ in signals]


def _latent(
    problem: Statement, constraint: Bound | Equal, outputs: Floats | None, given: Any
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


def _unreachable(name: str, problem: Statement) -> ValueError:
    return refusal(
        "No curve can keep {} with <<loss>> {!r}, whose values stay strictly inside their range.",
        name,
        problem.data.loss(0).name,
    )


def _as_domain(domain: Any, extent: tuple[float, float] | None, axis: Axis) -> tuple[float, float]:
    if domain is None and extent is not None:
        if extent[0] == extent[1]:
            raise refusal("t has too few distinct points to fix <<x0>>; give at least two.")
        return extent
    ends = axis.to_floats(domain, "domain")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise refusal("<<domain>> must be (start, end), finite and in order, not {!r}.", domain)
    return float(ends[0]), float(ends[1])


def _limits(bound: Bound, problem: Statement, shape: str | None = None) -> list[Limit]:
    window = window_of(bound.on, problem)
    limits = []
    for label, signal, outputs in signals_of(
        bound, problem, words("<<shape>> {!r}", shape) if shape else term("Bound")
    ):
        if window[0] == window[1] and signal[problem.system.states :].any():
            raise refusal("<<Bound>>: {} may jump, so on must be a window of some length.", label)
        for sign, relation, given in ((-1.0, ">=", bound.lower), (1.0, "<=", bound.upper)):
            if (level := as_level(given, window, problem.axis)) is None:
                continue
            name = f"{label} {relation} {level}" + (f" ({shape})" if shape else "")
            if _latent(problem, bound, outputs, given) and (link := problem.data.link):
                if sign * (latent := link.level(float(given), sign)) == -np.inf:
                    raise _unreachable(name, problem)
                level = as_level(latent, window, problem.axis)
            if level is not None:
                limits.append(Limit(name, signal, sign, level, window, bound.nu, outputs))
    return limits


def _pins(equal: Equal, problem: Statement) -> list[Pin]:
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
        Pin(label, signal, t, column.copy(), equal.nu, outputs)
        for (label, signal, outputs), column in zip(signals, columns, strict=True)
    ]


def _brief_hold(pin: Pin, problem: Statement) -> list[Limit]:
    """A signal that may jump has no value at an instant, so it is held for a very short while."""
    start, end = problem.domain
    moment = max(_BRIEF_HOLD * (end - start), 8 * float(np.spacing(max(abs(start), abs(end)))))
    limits = []
    for t, value in zip(pin.t, pin.value, strict=True):
        window = float(max(t - moment, start)), float(min(t + moment, end))
        level = Level(np.array(window[:1]), np.array([[value]]))
        name = f"{pin.name} = {level}"
        limits += [Limit(name, pin.signal, s, level, window, pin.nu, pin.outputs) for s in (-1, 1)]
    return limits


def _initial_state(x0: Any, problem: Statement) -> list[Pin]:
    size, start = problem.system.states + problem.system.inputs, np.array(problem.span[:1])
    drift = np.eye(size)[problem.system.states - problem.hidden : problem.system.states]
    pins = [Pin(DRIFT, signal, start, np.ones(1), 0, None) for signal in drift]
    return pins if x0 is None else state_pins(x0, problem, "x0", problem.span[0]) + pins


def state_pins(given: Any, problem: Statement, name: str, t: float) -> list[Pin]:
    """The equalities that give the user's state a value at t."""
    system = problem.system
    state, signals = (
        as_state(given, system, name, problem.hidden),
        np.eye(system.states + system.inputs),
    )
    label = "x[{}]" if system.basis is None else f"a combination of {name}"
    return [
        Pin(label.format(i), signals[i], np.array([t]), np.array([value]), 0, None)
        for i, value in enumerate(state)
    ]
