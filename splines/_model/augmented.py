"""Integrals and periods, stated as equalities and limits on extra states of the system.

The checker then proves them, and bounds their cost, like any other constraint.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Floats
from .levels import Level
from .statement import Limit, Pin, Statement
from .system import LinearSystem, check_order

PERIOD, DRIFT = "the period", "the share of the drift"


class Area(NamedTuple):
    """The integral of a row on the state over a window lies from ``lower`` to ``upper``."""

    label: str
    row: Floats
    window: tuple[float, float]
    lower: float
    upper: float


def _with_states(statement: Statement, rates: Floats) -> Statement:
    """Add k states that follow ``rates @ x`` and act on nothing."""
    system, (k, n) = statement.system, rates.shape
    check_order(n + k, "With its integrals or its period, the system has")
    larger = LinearSystem(
        np.pad(np.vstack([system.A, rates]), [(0, 0), (0, k)]),
        np.pad(system.B, [(0, k), (0, 0)]),
        np.pad(system.C, [(0, 0), (0, k)]),
        None if system.basis is None else block_diag(system.basis, np.eye(k)),
        None if system.blur is None else np.pad(system.blur, (0, k)),
    )
    return replace(statement.with_columns(n, k), system=larger, hidden=statement.hidden + k)


def with_period(statement: Statement) -> Statement:
    """Constant states keep the first state, and the last must equal them."""
    n = statement.system.states
    statement = _with_states(statement, np.zeros((n, n)))
    each, ends = np.eye(2 * n, 2 * n + statement.system.inputs), np.array(statement.domain)
    pins = [Pin(PERIOD, each[i] - each[n + i], ends, np.zeros(2), 0, None) for i in range(n)]
    return replace(statement, pins=(*statement.pins, *pins), periodic=True)


class _Total(NamedTuple):
    """A running integral, its values where they are known, and the limits on it elsewhere."""

    area: Area
    known: list[tuple[float, float]]
    limits: list[tuple[float, float, float]]  # t, sign and level


def with_areas(statement: Statement, areas: list[Area]) -> Statement:
    """Windows that start where a running integral is known share it, as monthly totals do."""
    totals: list[_Total] = []
    for area in sorted(areas, key=lambda one: (one.lower < one.upper, one.window)):
        start, end = area.window
        alike = (x for x in totals if (x.area.row == area.row).all() and start in dict(x.known))
        if (total := next(alike, None)) is None:
            totals.append(total := _Total(area, [(start, 0.0)], []))
        before = dict(total.known)[start]
        if area.lower == area.upper:
            total.known.append((end, before + area.lower))
            continue
        sides = (-1.0, area.lower), (1.0, area.upper)
        total.limits.extend((end, sign, before + x) for sign, x in sides if np.isfinite(x))
    if not totals:
        return statement
    n = statement.system.states
    rates = np.array([np.pad(x.area.row, (0, n - x.area.row.size)) for x in totals])
    statement = _with_states(statement, rates)
    limits, pins = list(statement.limits), list(statement.pins)
    signals = np.eye(n + len(totals), n + len(totals) + statement.system.inputs)[n:]
    for signal, (area, known, bounds) in zip(signals, totals, strict=True):
        name = f"the integral of {area.label} from {statement.axis.show(area.window[0])}"
        t, values = np.transpose(known)
        pins.append(Pin(name, signal, t, values, 0, None))
        for end, sign, value in bounds:
            level = Level(np.array([end]), np.array([[value]]))
            words = f"{name} to {statement.axis.show(end)} {'<=' if sign > 0 else '>='} {level}"
            limits.append(Limit(words, signal, sign, level, (end, end), 0, None))
    return replace(statement, limits=tuple(limits), pins=tuple(pins))
