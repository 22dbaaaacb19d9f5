"""From the user's arguments to a `Statement`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.words import refusal, term, words
from .augmented import DRIFT, Area, with_areas, with_period
from .axis import T_ROUNDING, Axis
from .constraints import SHAPES, TURNS, Bound, Equal, Integral, Norm, as_shapes
from .data import Data
from .levels import Level
from .moving_limits import as_level
from .running import as_state
from .statement import Limit, NormLimit, Pin, Statement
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
    constraints, norms = _with_norms_apart(constraints, bare)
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
        _signals(Equal(0, 0), problem, "y") if through else ()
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
    signals = _signals(Equal(0, 0, output=integral.output), problem, term("Integral"))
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
    signals = _signals(equal, problem, term("Equal"))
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


def _with_norms_apart(
    constraints: list[Any], problem: Statement
) -> tuple[list[Any], tuple[NormLimit, ...]]:
    """A norm of one signal, or with a limit of zero, is said by bounds."""
    rest, norms = [x for x in constraints if not isinstance(x, Norm)], []
    for norm in (x for x in constraints if isinstance(x, Norm) and x.upper < np.inf):
        bounds = [
            Bound(-norm.upper, norm.upper, norm.nu, norm.on, **row)
            for row in _norm_rows(norm, problem)
        ]
        window = _window(norm.on, problem, "Norm")
        labels, signals, outputs = zip(
            *(_signals(x, problem, term("Norm"))[0] for x in bounds), strict=True
        )
        if problem.data.link and not norm.nu and any(x.output is not None for x in bounds):
            raise refusal(
                "A <<Norm>> of y does not go with <<loss>> {!r}.", problem.data.loss(0).name
            )
        if len(bounds) == 1 or not norm.upper:
            rest += bounds
            continue
        if window[0] == window[1] and np.any([x[problem.system.states :] for x in signals]):
            raise refusal("<<Norm>>: an input may jump, so on must be a window of some length.")
        whole = re.fullmatch(r"([xyu])\[0\]('*)(, \1\[\d+\]\2)*", name := ", ".join(labels))
        if whole and len(labels) == _sizes(problem)["yxu".index(whole[1])]:
            name = whole[1] + whole[2]
        own = None if any(x is None for x in outputs) else np.array(outputs)
        name = f"|{name}| <= {norm.upper:.10g}"
        norms.append(NormLimit(name, np.array(signals), float(norm.upper), window, norm.nu, own))
    return rest, tuple(norms)


def _sizes(problem: Statement) -> tuple[int, int, int]:
    return problem.system.outputs, problem.system.states - problem.hidden, problem.system.inputs


def _norm_rows(norm: Norm, problem: Statement) -> list[dict[str, Floats]]:
    """For each signal of the norm, the arguments of a bound that name it."""
    matrices = {}
    for key, size in zip(("output", "state", "input"), _sizes(problem), strict=True):
        if (given := getattr(norm, key)) is None:
            continue
        matrix = as_finite(given, f"Norm: {key}")
        if matrix.ndim < 2 and np.asarray(given).dtype.kind in "iu":
            indices = np.ravel(given)
            if len(set(indices % size)) == len(indices) and (np.abs(indices + 0.5) < size).all():
                matrix = np.eye(size)[indices]
        if matrix.ndim != 2 or matrix.shape[1] != size or not matrix.any():
            raise refusal(
                "<<Norm>>: {} must be a matrix of shape (r, {}) that is not zero, or distinct "
                "indices below {}, not {!r}.",
                key,
                size,
                size,
                given,
            )
        matrices[key] = matrix
    matrices = matrices or {"output": np.eye(problem.system.outputs)}
    if len(counts := {len(matrix) for matrix in matrices.values()}) > 1:
        raise refusal("<<Norm>>: {} must have as many rows each.", " and ".join(matrices))
    rows = [{key: x[i] for key, x in matrices.items() if x[i].any()} for i in range(counts.pop())]
    return [row for row in rows if row]


def _signals(
    constraint: Bound | Equal, problem: Statement, name: str
) -> list[tuple[str, Floats, Floats | None]]:
    """The label, row and output weights of each signal that a constraint applies to."""
    system = problem.system
    parts = list(zip(("output", "state", "input"), "yxu", _sizes(problem), strict=True))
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
            np.concatenate([y @ system.C + system.row(np.pad(x, (0, problem.hidden))), u]),
            constraint.nu,
            name,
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
