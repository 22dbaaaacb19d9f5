"""The checker's own reading of a statement: the same problem in the units of a curve's frame."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.words import refusal
from .._curve.frame import Frame, choose_frame
from .._model.levels import Level
from .._model.statement import Limit, NormLimit, Pin, Statement
from .._model.system import LinearSystem
from .channel import Channel
from .implied import with_implied
from .initial_state import Unseen, unseen_directions

_MAX_RATE = 3e5  # the fastest pole times the length of the span
_SMALLEST_OUTPUT = 1e-4  # of the frame's scale; far below, it is lost in the others' rounding
_STATE_SHARE = 1e-2  # of a state's size in the frame, which errs high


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
class ScaledNorm:
    """The vector ``signals @ (x, u) + centre`` stays in the unit ball on a window."""

    signals: Floats
    centre: Floats
    window: Floats
    unit: float
    may_jump: bool
    source: NormLimit


class ScaledCost(NamedTuple):
    signals: Floats
    target: Floats
    at_end: bool


class Equalities(NamedTuple):
    """``rows @ x(tau) == values``, one entry for each time of each pin, with rows of size 1."""

    tau: Floats
    rows: Floats
    values: Floats
    scales: Floats  # natural, in the same units
    sizes: Floats  # of one such unit, in the user's


@dataclass(frozen=True, eq=False)
class Scaled:
    """Minimise ``sum(penalty * energy of each input) + sum(weights * loss)`` on [0, 1].

    Fast modes that fade before anything sees them start at rest. If ``calm``, so do those that
    only a limit sees, which restricts the problem.
    """

    statement: Statement
    frame: Frame
    unit: float  # of the outputs
    spreads: Floats  # the range of each output's data
    calm: bool = False
    literal: bool = False  # whether to leave the implied equalities unsaid

    @staticmethod
    def of(statement: Statement) -> "Scaled":
        series = [statement.data.latent(j) for j in range(statement.system.outputs)]
        lows = np.array([y.min() if y.size else 0.0 for y in series])
        spreads = np.array([y.max() if y.size else 0.0 for y in series]) - lows
        centres = lows + spreads / 2
        if statement.data.link:  # a latent scale has a natural unit
            spreads = np.maximum(spreads, 1.0)
        return Scaled(statement, *choose_frame(statement, centres, spreads.max()), spreads)

    @cached_property
    def implied(self) -> Statement:
        """The statement with the equalities that it implies."""
        return self.statement if self.literal else with_implied(self.statement)

    @cached_property
    def system(self) -> LinearSystem:
        return self.frame.scaled_system(self.statement.system)

    @cached_property
    def poles(self) -> np.ndarray:
        system = self.system
        return np.zeros(system.states) if system.is_one_chain else np.linalg.eigvals(system.A)

    @cached_property
    def rate(self) -> float:
        """The size of the fastest pole."""
        return float(np.abs(self.poles).max())

    def check_poles(self) -> None:
        """Refuse a pole so fast that its cells would not fit in memory."""
        if (rate := self.rate) > _MAX_RATE:
            raise refusal(
                "<<system>> has a pole of size {:.3g}, which times the length of the domain is "
                "{:.3g}; the limit is {:g}. Check the unit of t, or replace so fast a pole by its "
                "constant gain.",
                rate / self.frame.length,
                rate,
                _MAX_RATE,
            )

    @cached_property
    def total_weights(self) -> Floats:
        return self.statement.data.weights.sum(axis=0)

    @cached_property
    def output_sizes(self) -> Floats:
        """What each output's data cost if all are missed by their range."""
        return self._sizes(self.spreads)

    def _sizes(self, spreads: Floats) -> Floats:
        statement, sizes = self.statement, self.total_weights * spreads**2
        for j in np.flatnonzero(self.total_weights).tolist() if statement.data.losses else ():
            sizes[j] = statement.data.loss(j).size(spreads[j], *observed(statement, j)[1:])
        return sizes

    @cached_property
    def cost_scale(self) -> float:
        """The user's cost is this times the scaled one, plus `tie_cost`."""
        sizes = self.output_sizes
        sizes = sizes if sizes.any() else self._sizes(np.full(len(sizes), self.unit))
        return float(sizes.sum()) or float(self._input_energy.max()) * self.statement.price

    @property
    def cost_floor(self) -> float:
        """A scaled cost below this is rounding."""
        return self.statement.data.loss(0).floor

    @property
    def is_quadratic(self) -> bool:
        return self.statement.data.is_quadratic or not self.channels

    @property
    def _input_energy(self) -> Floats:
        return self.frame.length * self.frame.scale[self.system.states :] ** 2

    @cached_property
    def penalty_per_lam(self) -> Floats:
        return self._input_energy / self.cost_scale

    @cached_property
    def tie_cost(self) -> float:
        return self.cost_scale * sum(channel.scatter for channel in self.channels)

    @cached_property
    def channels(self) -> list[Channel]:
        return [self._channel(j) for j in np.flatnonzero(self.total_weights).tolist()]

    def _channel(self, output: int) -> Channel:
        t, y, weights = observed(self.statement, output)
        signal = self.system.output_signals[output] / self.unit
        tau, weights = self.frame.scaled_time(t), weights * (self.unit**2 / self.cost_scale)
        loss = self.statement.data.loss(output)
        offset = float(self.statement.system.output_signals[output] @ self.frame.offset)
        if loss.link:
            return Channel(output, signal, tau, y, weights, 0.0, loss, offset, self.unit).pooled()
        y = (y - offset) / self.unit
        return Channel(output, signal, tau, y, weights, 0.0, loss.rescaled(self.unit)).pooled()

    @cached_property
    def data_times(self) -> Floats:
        """The distinct times at which any output has data."""
        times = [channel.times for channel in self.channels]
        return times[0] if len(times) == 1 else np.unique(np.concatenate([np.empty(0), *times]))

    @cached_property
    def _ranges(self) -> Floats:
        """Each output's range: that of its data, or else as its own constraints suggest it."""
        if self.spreads.all():
            return self.spreads
        statement, offset = self.statement, self.frame.offset
        framed, own = np.abs(self.system.C).max(axis=1), np.zeros(self.system.outputs)
        framed[framed == 0] = self.unit
        asked: list[tuple[Limit | Pin, Floats]] = [(pin, pin.value) for pin in statement.pins]
        asked += [(limit, limit.level.samples(limit.window[1])) for limit in statement.limits]
        for constraint, values in asked:
            if constraint.outputs is not None and np.count_nonzero(constraint.outputs) == 1:
                j = constraint.outputs.nonzero()[0][0]
                size = np.abs((values - constraint.signal @ offset) / constraint.outputs[j]).max()
                own[j] = max(own[j], size * self.frame.length**constraint.nu)
        suggested = np.where(own > 0, np.clip(own, _SMALLEST_OUTPUT * framed, framed), framed)
        return np.where(self.spreads > 0, self.spreads, suggested)

    def natural_scale(self, constraint: Limit | Pin) -> float:
        """The range of y over the domain's length to the power nu, or its like for x and u."""
        if constraint.outputs is None:
            return _STATE_SHARE * float(np.abs(constraint.signal * self.frame.scale).max()) or 1.0
        start, end = self.statement.domain
        return float(np.abs(constraint.outputs) @ self._ranges) / (end - start) ** constraint.nu

    @cached_property
    def limits(self) -> list[ScaledLimit]:
        return [self._limit(limit) for limit in self.implied.limits]

    def _limit(self, limit: Limit) -> ScaledLimit:
        frame, signal, unit = self.frame, limit.signal * self.frame.scale, self.natural_scale(limit)
        level = limit.level.rescaled(
            frame.start, frame.length, float(limit.signal @ frame.offset), limit.sign / unit
        )
        window = frame.scaled_time(np.array(limit.window))
        may_jump = bool(signal[self.system.states :].any())
        return ScaledLimit(signal * (limit.sign / unit), level, window, unit, may_jump, limit)

    @cached_property
    def norms(self) -> list[ScaledNorm]:
        frame, n = self.frame, self.system.states
        return [
            ScaledNorm(
                x.signals * frame.scale / x.upper,
                x.signals @ frame.offset / x.upper,
                frame.scaled_time(np.array(x.window)),
                x.upper,
                bool(x.signals[:, n:].any()),
                x,
            )
            for x in self.statement.norms
        ]

    @property
    def requirements(self) -> list[ScaledLimit | ScaledNorm]:
        """All that must hold on a window, in the order of a measure's weights."""
        return [*self.limits, *self.norms]

    @cached_property
    def costs(self) -> list[ScaledCost]:
        frame, terms = self.frame, []
        for x in self.statement.costs:
            root = np.sqrt((1.0 if x.at_end else frame.length) / self.cost_scale)
            target = x.target - x.signals @ frame.offset
            terms.append(ScaledCost(root * x.signals * frame.scale, root * target, x.at_end))
        return terms

    @cached_property
    def equalities(self) -> Equalities:
        pins, states = self.implied.pins, self.system.states
        if not pins:
            return Equalities(np.empty(0), np.empty((0, states)), *np.empty((3, 0)))
        counts = [len(pin.t) for pin in pins]
        signals = np.repeat([pin.signal for pin in pins], counts, axis=0)
        values = np.concatenate([pin.value for pin in pins]) - signals @ self.frame.offset
        rows = (signals * self.frame.scale)[:, :states]
        sizes = np.abs(rows).max(axis=1)
        sizes[sizes == 0] = 1.0
        tau = self.frame.scaled_time(np.concatenate([pin.t for pin in pins]))
        scales = np.repeat([self.natural_scale(pin) for pin in pins], counts)
        return Equalities(tau, rows / sizes[:, None], values / sizes, scales / sizes, sizes)

    @cached_property
    def needed_knots(self) -> Floats:
        """Where a cell must end: at equalities, the ends of windows and the breaks of levels."""
        needed = [np.array([0.0, 1.0]), self.equalities.tau, *(x.window for x in self.norms)]
        for limit in self.limits:
            needed += [limit.window, limit.level.starts]
        return np.unique(np.concatenate(needed))

    def suits(self, knots: Floats) -> bool:
        """Whether these knots cut [0, 1] into cells, with all the cuts that are needed."""
        needed = self.needed_knots
        found = knots[np.searchsorted(knots, needed).clip(0, len(knots) - 1)]
        whole = knots[0] == 0 and knots[-1] == 1 and (knots[1:] > knots[:-1]).all()
        return bool(whole and (found == needed).all())

    @cached_property
    def unseen(self) -> Unseen:
        seen = [(c.times, c.signal[: self.system.states]) for c in self.channels]
        watched = [(limit.window, limit.signal) for limit in self.limits]
        watched += [(norm.window, signal) for norm in self.norms for signal in norm.signals]
        for term in self.costs:
            tau = np.ones(1) if term.at_end else np.linspace(0, 1, 64 * self.system.states) ** 2
            seen += [(tau, signal[: self.system.states]) for signal in term.signals]
        return unseen_directions(self.system, self.poles, seen, self.equalities[:2], watched)

    @property
    def resting(self) -> Floats:
        """Rows (k, n) of the first state that are held at zero."""
        unwatched, watched, _ = self.unseen
        return np.vstack([unwatched, watched]) if self.calm else unwatched


def observed(statement: Statement, output: int) -> tuple[Floats, Floats, Floats]:
    """The t, y and weights at which an output has data."""
    data = statement.data
    columns = data.t, data.y[:, output], data.weights[:, output]
    if columns[2].all():
        return columns
    used = columns[2] > 0
    return columns[0][used], columns[1][used], columns[2][used]
