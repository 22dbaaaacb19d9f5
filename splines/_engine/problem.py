"""A statement in scaled units, with tied data merged and equalities grouped by time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats, apply
from .._curve.frame import choose_frame
from .._model.levels import Level
from .._model.statement import Limit, Pin, Statement
from .._model.system import krylov_basis
from .initial_state import undetermined, unseen_directions

MAX_RATE = 3e5  # the fastest pole times the length of the span
FEASIBILITY = 1e-9  # of a constraint's natural scale


@dataclass(frozen=True, eq=False)
class Channel:
    """The observations of one output, at distinct increasing times; all arrays are (m,)."""

    signal: Floats
    tau: Floats
    y: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class ScaledLimit:
    """``signal <= level`` on a window, in units of the constraint's natural scale."""

    signal: Floats
    level: Level
    window: Floats
    unit: float
    may_jump: bool  # the signal holds an input
    source: Limit


@dataclass(frozen=True, eq=False)
class Pins:
    """At each time tau (k,): rows (k, e, n) @ x == values (k, e). Zero rows pad the table."""

    tau: Floats
    rows: Floats
    values: Floats

    @cached_property
    def inverses(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.rows), dtype=float)


class Problem:
    """Minimise ``sum(penalty * energy of each input) + sum(weights * residual^2)``.

    The user's cost is ``cost_scale`` times this, plus ``tie_cost``. Fast modes that fade before any
    datum or equality sees them start at zero; ``release`` frees those that a limit sees.
    """

    def __init__(self, statement: Statement, *, release: bool = False) -> None:
        self.statement = statement
        series = [_observed(statement, j) for j in range(statement.system.outputs)]
        lows = np.array([y.min() if y.size else 0.0 for _, y, _ in series])
        self.ranges = np.array([y.max() if y.size else 0.0 for _, y, _ in series]) - lows
        self.frame, self.unit = choose_frame(statement, lows + self.ranges / 2, self.ranges.max())
        self.system = self.frame.scaled_system(statement.system)
        if not self.ranges.all():
            self.ranges = np.where(self.ranges > 0, self.ranges, self._ranges_without_data())
        self.poles = np.linalg.eigvals(self.system.A)
        self.rate = self._checked_rate()

        self.total_weight = float(statement.data.weights.sum())
        input_energy = self.frame.length * self.frame.scale[self.system.states :] ** 2
        self.cost_scale = self.total_weight * self.unit**2 or float(input_energy.max())
        self.penalty_per_lam = input_energy / self.cost_scale
        self.tie_cost = 0.0
        self.channels = [self._channel(j, *one) for j, one in enumerate(series) if one[0].size]
        self.limits = [self._limit(limit) for limit in statement.limits]

        reachable, self.reach_steps = krylov_basis(self.system.A, self.system.B)
        self.controllable = reachable.shape[1] == self.system.states
        tau, rows, values = self._pin_rows()
        seen = [(c.tau, c.signal[: self.system.states]) for c in self.channels]
        watched = [(limit.window, limit.signal) for limit in self.limits]
        start = unseen_directions(self.system, self.poles, seen, (tau, rows), watched)
        if start.loose.size and statement.data.t.size:
            raise undetermined(self.system, np.vstack([self.system.C, rows]), len(start.loose))
        self.may_release = bool(start.watched_fading.size) and not release
        faded = (
            start.unwatched_fading
            if release
            else np.vstack([start.unwatched_fading, start.watched_fading])
        )
        self.loose = np.vstack([start.loose, start.watched_fading]) if release else start.loose
        self.pins = self._grouped(
            np.append(tau, np.zeros(len(faded))),
            np.vstack([rows, faded]),
            np.append(values, np.zeros(len(faded))),
        )

    def _ranges_without_data(self) -> Floats:
        """Each output's range as its own constraints suggest it, at most the frame's."""
        statement, offset = self.statement, self.frame.offset
        framed, own = np.abs(self.system.C).max(axis=1), np.zeros(self.system.outputs)
        framed[framed == 0] = self.unit
        asked: list[tuple[Limit | Pin, Floats]] = [(pin, pin.value) for pin in statement.pins]
        asked += [(limit, limit.level.samples(limit.window[1])) for limit in statement.limits]
        for constraint, values in asked:
            if constraint.outputs is not None and np.count_nonzero(constraint.outputs) == 1:
                j = constraint.outputs.nonzero()[0][0]
                size = np.abs(values - constraint.signal @ offset).max() / abs(
                    constraint.outputs[j]
                )
                own[j] = max(own[j], size * self.frame.length**constraint.nu)
        # Far below the frame's scale, an output is lost in the rounding of the others.
        return np.where(own > 0, np.clip(own, 1e-4 * framed, framed), framed)

    def _checked_rate(self) -> float:
        rate = float(np.abs(self.poles).max())
        if rate > MAX_RATE:
            raise ValueError(
                f"system has a pole of size {rate / self.frame.length:.3g}, which times the length "
                f"of the domain is {rate:.3g}; the limit is {MAX_RATE:g}. Check the unit of t, or "
                "replace so fast a pole by its constant gain."
            )
        return rate

    def _channel(self, output: int, t: Floats, y: Floats, weights: Floats) -> Channel:
        states = self.system.states
        signal = self.system.output_signals[output] / self.unit
        tau, weights = self.frame.scaled_time(t), weights / self.total_weight
        y = (y - self.statement.system.C[output] @ self.frame.offset[:states]) / self.unit
        fresh = tau[1:] != tau[:-1]
        if fresh.all():
            return Channel(signal, tau, y, weights)
        starts = np.append(0, np.flatnonzero(fresh) + 1)
        totals = np.add.reduceat(weights, starts)
        means = np.add.reduceat(weights * y, starts) / totals
        scatter = y - np.repeat(means, np.diff(starts, append=len(y)))
        self.tie_cost += self.cost_scale * float(weights @ scatter**2)
        return Channel(signal, tau[starts], means, totals)

    def natural_scale(self, constraint: Limit | Pin) -> float:
        """The range of y over the domain's length to the power nu, or its like for x and u."""
        if constraint.outputs is None:
            return float(np.abs(constraint.signal * self.frame.scale).max()) / 100 or 1.0
        start, end = self.statement.domain
        return float(np.abs(constraint.outputs) @ self.ranges) / (end - start) ** constraint.nu

    def _limit(self, limit: Limit) -> ScaledLimit:
        frame, signal, unit = self.frame, limit.signal * self.frame.scale, self.natural_scale(limit)
        level = limit.level.rescaled(
            frame.start, frame.length, float(limit.signal @ frame.offset), limit.sign / unit
        )
        window = frame.scaled_time(np.array(limit.window))
        may_jump = bool(signal[self.system.states :].any())
        return ScaledLimit(signal * (limit.sign / unit), level, window, unit, may_jump, limit)

    def _pin_rows(self) -> tuple[Floats, Floats, Floats]:
        """Every equality as a time (k,), a row of largest entry 1 (k, n) and a value (k,)."""
        pins, states = self.statement.pins, self.system.states
        if not pins:
            return np.empty(0), np.empty((0, states)), np.empty(0)
        signals = np.repeat([pin.signal for pin in pins], [len(pin.t) for pin in pins], axis=0)
        values = np.concatenate([pin.value for pin in pins]) - signals @ self.frame.offset
        rows = (signals * self.frame.scale)[:, :states]
        sizes = np.abs(rows).max(axis=1)
        sizes[sizes == 0] = 1.0
        tau = self.frame.scaled_time(np.concatenate([pin.t for pin in pins]))
        return tau, rows / sizes[:, None], values / sizes

    def _grouped(self, tau: Floats, rows: Floats, values: Floats) -> Pins:
        """Tabulate by time, with independent rows at each, or name the time of a contradiction."""
        if not tau.size:
            return Pins(tau, np.empty((0, 0, rows.shape[1])), np.empty((0, 0)))
        order = np.argsort(tau, kind="stable")
        times, first, group = np.unique(tau[order], return_index=True, return_inverse=True)
        slot = np.arange(len(tau)) - first[group]
        table = np.zeros((len(times), slot.max() + 1, rows.shape[1]))
        targets = np.zeros(table.shape[:2])
        table[group, slot], targets[group, slot] = rows[order], values[order]
        left, strengths, right = np.linalg.svd(table, full_matrices=False)
        kept = strengths > 1e-10
        along = apply(left.swapaxes(1, 2), targets) * kept
        mismatch = np.abs(targets - apply(left, along)).max(axis=1)
        clashes = mismatch > 1e-11 * (1 + np.abs(targets).max(axis=1))
        if clashes.any():
            raise self._contradiction(times[clashes][0])
        if kept.sum() == len(tau):
            return Pins(times, table, targets)
        return Pins(times, right * (strengths * kept)[:, :, None], along)

    def _contradiction(self, tau: float) -> InfeasibleError:
        t = float(self.frame.user_time(np.asarray(tau)))
        names = self.pins_at(tau)
        return InfeasibleError(
            f"The equalities at t = {self.statement.axis.show(t)} contradict each other: "
            f"{', '.join(names)}. Remove or correct one.",
            conflict=tuple((name, t) for name in names),
        )

    def pins_at(self, tau: float) -> list[str]:
        """The user's equalities at a scaled time, in words."""
        return [
            f"{pin.name} = {value:.10g}"
            for pin in self.statement.pins
            for value in pin.value[self.frame.scaled_time(pin.t) == tau]
        ]


def _observed(statement: Statement, output: int) -> tuple[Floats, Floats, Floats]:
    data = statement.data
    columns = data.t, data.y[:, output], data.weights[:, output]
    if columns[2].all():
        return columns
    used = columns[2] > 0
    return columns[0][used], columns[1][used], columns[2][used]
