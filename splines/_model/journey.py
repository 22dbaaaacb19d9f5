"""From a state to a goal, under limits that are the same at all times."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._base.arrays import Floats, as_finite
from .._base.tolerances import NOISE
from .._base.words import refusal
from .problem import Problem
from .requirements import Pin
from .running import as_state
from .stating import state_pins
from .system import Part


@dataclass(frozen=True, eq=False)
class Journey:
    """``limits`` has no other requirements than those and the pins of the ``start`` (n,).

    Each pin of the ``goal`` has one value. A journey may be a part of a ``whole`` one.
    """

    limits: Problem
    start: Floats
    goal: tuple[Pin, ...]
    whole: "tuple[Journey, Part] | None" = None
    _problems: dict[float, Problem] = field(default_factory=dict)

    @staticmethod
    def of(limits: Problem, x0: Any, x_end: Any) -> "Journey":
        """Entries of ``x_end`` that are None are free."""
        system, given = limits.system, np.atleast_1d(np.array(x_end, dtype=object))
        start = np.append(as_state(x0, system, "x0"), np.ones(int(system.drift)))
        free = np.reshape([x is None for x in given.flat], given.shape)
        if free.all():
            raise refusal("<<x_end>> must give a value to some state; None leaves one free.")
        values = as_finite(np.where(free, 0.0, given) if free.any() else x_end, "x_end")
        goal = state_pins(as_state(values, system, "x_end"), limits, "x_end", 1.0)
        if free.any():
            units, inputs = np.eye(system.states), np.zeros(system.inputs)
            goal = [
                Pin(
                    f"x[{i}]",
                    np.append(system.row(units[i]), inputs),
                    0,
                    None,
                    goal[0].t,
                    values[[i]],
                )
                for i in np.flatnonzero(~free)
            ]
        if (np.atleast_1d(as_finite(x0, "x0")) == values)[~free].all():
            raise refusal("<<x0>> is <<x_end>> already, so the least time is 0.")
        return Journey(limits, start, tuple(goal))

    @cached_property
    def rows(self) -> Floats:
        """What the goal gives values to, (k, n)."""
        return np.reshape([x.signal[: len(self.start)] for x in self.goal], (-1, len(self.start)))

    @cached_property
    def values(self) -> Floats:
        return np.array([x.value[0] for x in self.goal])

    @cached_property
    def free(self) -> Floats:
        """The directions (n, f) in which the last state may lie from `end`."""
        own, n = self.limits.system.own_states, len(self.start)
        if len(self.goal) == own:
            return np.empty((n, 0))
        rows = np.vstack([self.rows, np.eye(n)[own:]])
        if (np.count_nonzero(rows, axis=1) == 1).all():
            return np.eye(n)[:, ~rows.any(axis=0)]
        return np.asarray(null_space(rows / np.abs(rows).max(axis=1, keepdims=True), NOISE))

    @cached_property
    def end(self) -> Floats:
        """A state that is at the goal."""
        end, (_, columns) = self.start.copy(), self.rows.nonzero()
        if len(columns) == len(self.goal):
            end[columns] = self.values / self.rows.sum(axis=1)
            return end
        inverse, own = np.linalg.pinv(self.rows), slice(self.limits.system.own_states)
        terms = np.abs(inverse).max(axis=0) @ np.abs(self.values)
        end[own] = (inverse @ self.values)[own]
        end[own][np.abs(end[own]) <= NOISE * terms] = 0.0
        return end

    def problem(self, time: float) -> Problem:
        """To arrive at that time."""
        if time not in self._problems:
            own, t = self.until(time), np.array([time])
            pins = [replace(x, t=t) for x in self.goal]
            self._problems[time] = own.requiring([*own.requirements, *pins])
        return self._problems[time]

    def until(self, time: float) -> Problem:
        """To keep the limits from the start to that time, wherever that leads."""
        window = 0.0, time
        cones = [replace(x, window=window) for x in self.limits.cones]
        return replace(self.limits, requirements=(*self.limits.pins, *cones), domain=window)

    def of_part(self, part: Part) -> "Journey":
        maps = part.selections(self.limits.system)
        goal = tuple(x.mapped(*maps) for x in self.goal if part.holds(x.signal))
        return Journey(self.limits.of_part(part), self.start[part.states], goal, (self, part))
