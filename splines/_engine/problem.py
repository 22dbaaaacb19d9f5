"""What the engine adds to the scaled statement: what inputs can reach, and equalities by time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, apply
from .._base.tolerances import NOISE
from .._certify.conflict import by_time, clash_at_an_instant
from .._certify.initial_state import undetermined
from .._certify.scaled import Scaled
from .._model.statement import Statement
from .._model.system import krylov_basis

_DEPENDENT = 1e-10  # an equality this close to the span of others at its time repeats them


@dataclass(frozen=True, eq=False)
class Pins:
    """At each time tau (k,): rows (k, e, n) @ x == values (k, e). Zero rows pad the table.

    Equality i of the statement has its share ``mix[i]`` of the multipliers of time ``group[i]``.
    """

    tau: Floats
    rows: Floats
    values: Floats
    group: Ints
    mix: Floats

    @cached_property
    def inverses(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.rows), dtype=float)

    def settle(self, signal: Floats) -> tuple[np.ndarray, Floats]:
        """At which times they fix a signal of the state, and its values there."""
        if not self.tau.size:
            return np.empty(0, bool), np.empty(0)
        signal = signal[: self.rows.shape[2]]
        mix = signal @ self.inverses
        misses = np.abs(apply(self.rows.swapaxes(1, 2), mix) - signal).max(axis=1)
        return misses <= NOISE * np.abs(signal).max(), (mix * self.values).sum(axis=1)


class Problem(Scaled):
    """A scaled statement that is known to be fit for solving."""

    @staticmethod
    def of(statement: Statement) -> "Problem":
        scaled = Scaled.of(statement)
        problem = Problem(statement, scaled.frame, scaled.unit, scaled.spreads)
        problem.check_poles()
        if len(loose := problem.unseen.loose) and statement.data.t.size:
            rows = np.vstack([problem.system.C, problem.equalities.rows])
            raise undetermined(problem.system, rows, len(loose))
        if error := clash_at_an_instant(problem.as_stated):
            raise error
        return problem

    @property
    def as_stated(self) -> "Problem":
        """The problem without what it implies, so that a conflict is in the user's own words."""
        return self if self.implied is self.statement else replace(self, literal=True)

    @cached_property
    def _reach(self) -> tuple[Floats, int]:
        system = self.system
        if system.is_one_chain and system.inputs == 1 and system.B[-1, 0]:
            return np.eye(system.states), system.states
        return krylov_basis(system.A, system.B)

    @property
    def reach_steps(self) -> int:
        return self._reach[1]

    @cached_property
    def longest_chain(self) -> int:
        """How many integrations part an input from the farthest state that it alone moves."""
        A, B = self.system.A, self.system.B
        if self.rate or B.shape[1] == 1:
            return self.reach_steps
        return max(krylov_basis(A, column[:, None])[1] for column in B.T)

    @property
    def controllable(self) -> bool:
        return self._reach[0].shape[1] == self.system.states

    @cached_property
    def may_rest(self) -> bool:
        """Whether a state of zero keeps every constraint, so that none can be in conflict."""
        levels = [(x.sign, x.level) for x in self.statement.limits]
        return not any(pin.value.any() for pin in self.statement.pins) and all(
            level.is_constant and sign * level.coefficients[0, 0] >= 0 for sign, level in levels
        )

    @cached_property
    def loose(self) -> Floats:
        """Directions (l, n) of the first state along which the cost is flat."""
        _, watched, loose = self.unseen
        return loose if self.calm else np.vstack([loose, watched])

    @cached_property
    def pins(self) -> Pins:
        """The equalities and the resting modes, with independent rows at each time."""
        (tau, rows, values, *_), rest = self.equalities, np.zeros(len(self.resting))
        tau, rows, values = (
            np.append(tau, rest),
            np.vstack([rows, self.resting]),
            np.append(values, rest),
        )
        times, group, slot, table, targets = by_time(tau, rows, values)
        stated = slice(len(self.equalities.tau))
        if not tau.size:
            return Pins(times, table, targets, group, np.empty((0, 0)))
        left, strengths, right = np.linalg.svd(table, full_matrices=False)
        kept = strengths > _DEPENDENT
        if kept.sum() == len(tau):
            return Pins(times, table, targets, group[stated], np.eye(table.shape[1])[slot[stated]])
        rows, along = right * (strengths * kept)[:, :, None], apply(left.swapaxes(1, 2), targets)
        return Pins(
            times, rows, along * kept, group[stated], (left * kept[:, None])[group, slot][stated]
        )
