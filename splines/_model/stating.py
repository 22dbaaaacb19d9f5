"""From the user's arguments to a `Statement`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.words import refusal, term, words
from .augmented import Area, with_areas, with_period
from .axis import T_ROUNDING, Axis
from .constraints import SHAPES, TURNS, Bound, Equal, Integral, as_shapes
from .data import Data
from .levels import Level
from .moving_limits import as_level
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
) -> Statement:
    """Check the arguments that all fits share. ``extent`` stands in for the range of t.

    The curve is to pass ``through`` any such points.
    """
    if data.y.shape[1] != system.outputs:
        raise ValueError(
            f"y has {data.y.shape[1]} column(s) but system has {system.outputs} output(s); "
            "give one column per output, with NaN where it is unobserved."
        )
    if extent is None and data.t.size:
        extent = float(data.t[0]), float(data.t[-1])
    bare = Statement(system, data, axis, _as_domain(domain, extent, axis), (), ())
    shapes, constraints = as_shapes(shape), _as_list(constraints)
    turning = next((name for name in shapes if name in TURNS), None)
    _check_together(bare, shapes, constraints, periodic, x0)
    if periodic:
        bare = replace(bare, data=data.at_times(replace(bare, periodic=True).wrapped(data.t)))
    limits = [x for name in shapes if name in SHAPES for x in _limits(SHAPES[name], bare, name)]
    pins, areas = _initial_state(x0, bare) + _points(through, system), []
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
    statement = replace(bare, limits=tuple(limits), pins=tuple(pins), turning=turning)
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


def _as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    items = list(constraints) if np.iterable(constraints) else [constraints]
    for item in items:
        if not isinstance(item, Bound | Equal | Integral):
            raise ValueError(
                f"constraints must be a list of Bound and Equal (or Integral), but holds {item!r}."
            )
    return items


def _points(through: Data | None, system: LinearSystem) -> list[Pin]:
    pins = []
    for j, (label, signal, outputs) in enumerate(
        _signals(Equal(0, 0), system, "y") if through else ()
    ):
        assert through is not None
        seen = through.weights[:, j] > 0
        t, first = np.unique(through.t[seen], return_index=True)
        pins.append(Pin(label, signal, t, through.y[seen, j][first], 0, outputs))
    return pins


def _areas(integral: Integral, problem: Statement) -> list[Area]:
    window = _window(integral.on, problem, "Integral")
    if window[0] == window[1]:
        raise refusal("<<Integral>>: <<on>> must be a window of some length.")
    signals = _signals(Equal(0, 0, output=integral.output), problem.system, term("Integral"))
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


def _within_domain(t: Floats, problem: Statement, name: str) -> Floats:
    start, end = problem.domain
    rounding = T_ROUNDING * (end - start)
    if not (inside := (t >= start - rounding) & (t <= end + rounding)).all():
        show = problem.axis.show
        found = t[~inside][0]
        raise refusal(
            "{} = {} lies outside the domain [{}, {}]; pass a <<domain>> that includes it.",
            term(name),
            show(found) if np.isfinite(found) or problem.axis.kind == "number" else found,
            show(start),
            show(end),
        )
    return np.clip(t, start, end)


def _window(on: Any, problem: Statement, owner: str = "Bound") -> tuple[float, float]:
    if on is None:
        return problem.domain
    ends = [
        default
        if end is None or (isinstance(end, float) and np.isinf(end))
        else float(problem.axis.to_floats(end, f"{owner}: on"))
        for end, default in zip(on, problem.domain, strict=True)
    ]
    ends[0] = problem.domain[0] if ends[0] == -np.inf else ends[0]  # 0, on a log scale
    start, end = _within_domain(np.array(ends), problem, f"{owner}: on")
    if start > end:
        raise refusal("{}: <<on>> must be (start, end) in that order, not {!r}.", term(owner), on)
    return float(start), float(end)


def _limits(bound: Bound, problem: Statement, shape: str | None = None) -> list[Limit]:
    window = _window(bound.on, problem)
    limits = []
    for label, signal, outputs in _signals(
        bound, problem.system, words("<<shape>> {!r}", shape) if shape else term("Bound")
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
    signals = _signals(equal, problem.system, term("Equal"))
    value = np.asarray(equal.value, dtype=float)
    wanted = t.shape if len(signals) == 1 else (*t.shape, len(signals))
    if t.ndim > 1 or value.shape not in ((), wanted, (*t.shape, len(signals))):
        raise refusal(
            "<<Equal>>: value must be one number or of shape {}, not {}; use output= to pick one "
            "output.",
            wanted,
            value.shape,
        )
    t = _within_domain(t.ravel(), problem, "Equal: t")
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
    if x0 is None:
        return []
    system, x0 = problem.system, np.atleast_1d(as_finite(x0, "x0"))
    if x0.shape != (system.states,):
        raise ValueError(f"x0 must have shape ({system.states},), not {x0.shape}.")
    signals, start = np.eye(system.states, system.states + system.inputs), problem.span[0]
    name = "x[{}]"
    if system.basis is not None:
        name, x0 = "a combination of x0", np.linalg.solve(system.basis, x0)
    return [
        Pin(name.format(i), signals[i], np.array([start]), np.array([value]), 0, None)
        for i, value in enumerate(x0)
    ]


def _signals(
    constraint: Bound | Equal, system: LinearSystem, name: str
) -> list[tuple[str, Floats, Floats | None]]:
    """The label, row and output weights of each signal that a constraint applies to."""
    parts = (
        ("output", "y", system.outputs),
        ("state", "x", system.states),
        ("input", "u", system.inputs),
    )
    given = [getattr(constraint, keyword) for keyword, _, _ in parts]
    choices = [given]
    if all(choice is None for choice in given):
        choices = [[j, None, None] for j in range(system.outputs)]
    signals = []
    for choice in choices:
        y, x, u = weights = [
            _weights(picked, size, f"{name}: {keyword}")
            for picked, (keyword, _, size) in zip(choice, parts, strict=True)
        ]
        primes = "'" * constraint.nu
        label = " + ".join(
            ("" if row[i] == 1 else f"{row[i]:.3g} ")
            + letter
            + (f"[{i}]" if size > 1 else "")
            + primes
            for row, (_, letter, size) in zip(weights, parts, strict=True)
            for i in row.nonzero()[0]
        ).replace("+ -", "- ")
        signal = system.derivative(
            np.concatenate([y @ system.C + system.row(x), u]), constraint.nu, name
        )
        signals.append((label, signal, None if x.any() or u.any() else y))
    return signals


def _weights(choice: Any, size: int, name: str) -> Floats:
    weights = np.zeros(size)
    if choice is None:
        return weights
    if isinstance(choice, int | np.integer) and -size <= choice < size:
        weights[int(choice)] = 1.0
        return weights
    weights = as_finite(choice, name).copy()
    if weights.shape != (size,) or not weights.any():
        raise ValueError(
            f"{name} must be an index below {size}, or {size} weights that are not all zero, "
            f"not {choice!r}."
        )
    return weights
