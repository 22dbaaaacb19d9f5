"""What a constraint applies to: its signals, and its window of time."""

from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.words import refusal, term
from .axis import T_ROUNDING
from .constraints import Bound, Equal, Norm
from .levels import Level
from .log_axis import LogAxis
from .moving_limits import as_level, tightest
from .problem import Problem
from .requirements import Window


def signals_of(
    constraint: Bound | Equal, problem: Problem, name: str
) -> list[tuple[str, Floats, Floats | None]]:
    """The label, row and output weights of each signal that a constraint applies to."""
    system = problem.system
    parts = list(zip(("output", "state", "input"), "yxu", sizes_of(problem), strict=True))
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
            np.concatenate(
                [y @ system.C + system.row(np.append(x, 0.0) if system.drift else x), u]
            ),
            constraint.nu,
            name,
        )
        signals.append((label, signal, None if x.any() or u.any() else y))
    return signals


def sizes_of(problem: Problem) -> tuple[int, int, int]:
    """How many outputs, states and inputs the user knows of."""
    return problem.system.outputs, problem.system.own_states, problem.system.inputs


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


def window_of(on: Any, problem: Problem, owner: str = "Bound") -> tuple[float, float]:
    if on is None:
        return problem.domain
    ends = [
        default
        if end is None or (isinstance(end, float) and np.isinf(end))
        else float(problem.axis.to_floats(end, f"{owner}: on"))
        for end, default in zip(on, problem.domain, strict=True)
    ]
    ends[0] = problem.domain[0] if ends[0] == -np.inf else ends[0]  # 0, on a log scale
    start, end = within_domain(np.array(ends), problem, f"{owner}: on")
    if start > end:
        raise refusal("{}: <<on>> must be (start, end) in that order, not {!r}.", term(owner), on)
    return float(start), float(end)


def levels_of(
    given: Any, sign: float, constraint: Bound | Norm, problem: Problem, owner: str
) -> list[tuple[Level, Window]]:
    """An upper (1) or a lower (-1) limit on the constraint's window, if it sets any.

    On a log scale the curve is constant below the place of t = 0, so there a limit that moves
    gets a second level, for that instant.
    """
    axis, window = problem.axis, window_of(constraint.on, problem, owner)
    level = as_level(given, window, axis, owner)
    levels = [] if level is None else [(level, window)]
    if isinstance(axis, LogAxis) and window[0] == axis.zero and callable(given):
        start, end = given_start(constraint.on), float(np.exp(window[0]))
        if start < end and not constraint.nu and constraint.input is None:
            value = tightest(given, start, end, sign, owner)
            levels.append((Level.constant(value, window[0]), (window[0], window[0])))
    return levels


def given_start(on: Any) -> float:
    """Where a window starts in the user's t, on a log scale that goes down to 0."""
    return 0.0 if on is None or on[0] is None else max(float(on[0]), 0.0)


def within_domain(t: Floats, problem: Problem, name: str) -> Floats:
    start, end = problem.domain
    rounding = T_ROUNDING * (end - start) + 4 * np.spacing(abs(problem.axis.shift))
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
