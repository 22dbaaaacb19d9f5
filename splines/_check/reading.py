"""The checker's reading of a problem, in the coordinates in which a candidate is written.

A frame is part of the candidate. Any valid one gives true claims, and no allowance depends on it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, frexp, ldexp
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.caches import altered
from .._curve.bins import Bins
from .._curve.frame import Frame
from .._model.axis import Axis
from .._model.envelope import Cover, Envelope
from .._model.problem import Problem
from .._model.requirements import Pin
from .._model.system import LinearSystem
from .._model.terms import Term
from .first_state import FirstState, Sample
from .implied import implied
from .series import Series

_WIDTHS = 128  # steps to which a width is rounded, from 0 to the next power of 2


class Equalities(NamedTuple):
    """``rows @ x(tau) == values`` on the scaled state: one entry for each time of each pin."""

    tau: Floats
    rows: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """What of a reading lies where on a mesh."""

    knots: Floats
    _frame: Frame
    _envelopes: list[Envelope]
    _data_times: list[Floats]
    _needed_knots: Floats
    _has_valid_frame: bool
    _sample_times: Floats | None

    @cached_property
    def suit(self) -> bool:
        """Whether the frame is valid, and the knots cut wherever they must."""
        knots, needed = self.knots, self._needed_knots
        whole = knots[0] == 0 and knots[-1] == 1 and (knots[1:] > knots[:-1]).all()
        found = knots.take(knots.searchsorted(needed), mode="clip")
        return bool(self._has_valid_frame and whole and (found == needed).all())

    @cached_property
    def widths(self) -> Floats:
        """The last knot starts a cell of no width."""
        widths = np.zeros(len(self.knots))
        np.subtract(self.knots[1:], self.knots[:-1], out=widths[:-1])
        return widths

    @cached_property
    def covers(self) -> list[Cover]:
        """One for each envelope."""
        return [x.on(self.knots, self._frame.start, self._frame.length) for x in self._envelopes]

    @cached_property
    def periods(self) -> Ints | None:
        """If the inputs are held: the first cell of each stretch on which they are constant."""
        if self._sample_times is None:
            return None
        first = self.knots.searchsorted(self._frame.scaled_time(self._sample_times))
        return np.union1d(0, first[first < len(self.knots) - 1])

    @cached_property
    def bins(self) -> list[Bins]:
        """One for each series of the data."""
        return [Bins(tau, self.knots) for tau in self._data_times]


@dataclass(frozen=True, eq=False)
class Reading:
    """If ``literal``, it leaves out the equalities that the problem implies."""

    problem: Problem
    frame: Frame
    literal: bool = False

    @cached_property
    def system(self) -> LinearSystem:
        return self.frame.scaled_system(self.problem.system)

    @cached_property
    def implied(self) -> Problem:
        """The same problem, with only the requirements that the stated ones imply."""
        return self.problem.requiring(() if self.literal else implied(self.problem))

    @cached_property
    def envelopes(self) -> list[Envelope]:
        """The stated limits, the implied ones, and last the soft ones."""
        return self.problem.envelopes + self.implied.envelopes + self.problem.soft_envelopes

    @cached_property
    def pins(self) -> list[Pin]:
        return self.problem.pins + self.implied.pins

    @cached_property
    def equalities(self) -> Equalities:
        pins, frame, n = self.pins, self.frame, self.system.states
        if not pins:
            return Equalities(np.empty(0), np.empty((0, n)), np.empty(0))
        signals = np.repeat([x.signal for x in pins], [len(x.t) for x in pins], axis=0)
        return Equalities(
            frame.scaled_time(np.concatenate([x.t for x in pins])),
            (signals * frame.scale)[:, :n],
            np.concatenate([x.value for x in pins]) - signals @ frame.offset,
        )

    @cached_property
    def needed_knots(self) -> Floats:
        times = self.problem.times
        if self.implied.requirements:
            times = np.append(times, self.implied.times)
        return np.array(sorted({0.0, *self.frame.scaled_time(times).tolist(), 1.0}))

    @cached_property
    def has_valid_frame(self) -> bool:
        """Whether the frame is one for this problem."""
        frame, system, (start, end) = self.frame, self.problem.system, self.problem.span
        at_rest = not (frame.offset[: system.states] * system.A).any()
        at_rest &= not frame.offset[system.states :].any()
        covers = frame.start <= start and end - frame.start <= frame.length
        return bool(at_rest and covers and (frame.scale > 0).all())

    @cached_property
    def data_times(self) -> list[Floats]:
        return [self.frame.scaled_time(series.t) for series in self.problem.data.series]

    def on(self, knots: Floats) -> "Cells":
        """The problem on some knots. The last answer is kept, for the same knots."""
        last = vars(self).get("_cells")
        if last is None or last.knots.tobytes() != knots.tobytes():
            parts = self.frame, self.envelopes, self.data_times, self.needed_knots
            last = Cells(knots.copy(), *parts, self.has_valid_frame, self.problem.sample_times)
            vars(self)["_cells"] = last
        return last

    def series(self, width: float) -> Series:
        """For cells up to this width, rounded up so that the last answer often serves."""
        mantissa, exponent = frexp(width)
        width, last = ldexp(ceil(mantissa * _WIDTHS) / _WIDTHS, exponent), self._last_series
        if not last or last[0].width != width:
            last[:] = [Series(self.system.A, width)]
        return last[0]

    @cached_property
    def _last_series(self) -> list[Series]:
        return []

    def with_lam(self, lam: Floats) -> "Reading":
        """The same for another lambda, on which nothing that is read here depends."""
        energy = replace(self.problem.energy, lam=lam)
        return altered(self, "", problem=self.problem.with_term(energy))

    def restarted(self, values: Floats, terms: tuple[Term, ...], axis: Axis) -> "Reading":
        """That of `Problem.restarted`. The whole first state is given, so none of it is unseen."""
        if not self.literal:
            raise RuntimeError("A fault in the library: what a problem implies depends on x0.")
        problem = self.problem.restarted(values, terms, axis)
        tau, rows, known = self.equalities
        given = values - self.frame.offset[: len(values)]
        equalities = Equalities(tau, rows, np.concatenate([given, known[len(values) :]]))
        stale = "pins" + " needed_knots _cells" * (terms is not self.problem.terms)
        return altered(self, stale, problem=problem, equalities=equalities)

    @cached_property
    def first_state(self) -> FirstState:
        problem, n = self.problem, self.system.states

        def rows(signals: Floats) -> Floats:
            return (signals * self.frame.scale)[..., :n]

        seen = [
            Sample(self.system.C[x.output], tau, x.functionals)
            for x, tau in zip(problem.data.series, self.data_times, strict=True)
        ]
        for term in problem.costs:
            tau = np.ones(1) if term.at_end else np.linspace(0, 1, 64 * n) ** 2
            seen += [Sample(row, tau) for row in rows(term.signals)]
        watched: list[Sample] = []
        for x in problem.ranges:
            for samples, chosen in ((seen, x.lower == x.upper), (watched, x.lower < x.upper)):
                if chosen.any():
                    own = x.functionals.take(np.flatnonzero(chosen))
                    samples.append(Sample(rows(x.signal), self.frame.scaled_time(own.times), own))
        return FirstState(
            self.system, self.frame, seen, self.equalities[:2], watched, self.envelopes
        )
