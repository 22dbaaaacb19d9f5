"""Equalities by time, and requirements that contradict each other at one instant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats, Ints, apply
from .._base.caches import altered
from .._base.tolerances import BACKEND_ROUNDING, FEASIBILITY, NOISE
from .._base.words import words
from .._check.conflict import is_clash
from .._check.reading import Equalities, Reading
from .._model.requirements import Limit, multiple_of

_DEPENDENT = 1e-10  # an equality this close to the span of others at its time repeats them


@dataclass(frozen=True, eq=False)
class Pins:
    """At each time tau (k,): independent rows (k, e, n) @ x == values (k, e). Zero rows pad them.

    Equality i of the problem has its share ``mix[i]`` of the multipliers of time ``group[i]``.
    """

    tau: Floats
    rows: Floats
    values: Floats
    group: Ints
    mix: Floats

    @staticmethod
    def of(equalities: Equalities, resting: Floats) -> "Pins":
        """From the problem's equalities, and rows of the first state that are held at zero."""
        stated, rest = slice(len(equalities.tau)), np.zeros(len(resting))
        rows = np.vstack([equalities.rows, resting])
        if not len(rows):
            return Pins(
                rest, rows[:, None][:, :0], np.empty((0, 0)), rest.astype(np.intp), np.empty((0, 0))
            )
        sizes = _sizes(rows)
        times, group, slot, table, targets = _by_time(
            np.append(equalities.tau, rest),
            rows / sizes[:, None],
            np.append(equalities.values, rest) / sizes,
        )
        left, strengths, right = np.linalg.svd(table, full_matrices=False)
        if (kept := strengths > _DEPENDENT).sum() == len(rows):
            mix = np.eye(table.shape[1])[slot]
        else:
            table = right * (strengths * kept)[:, :, None]
            targets = apply(left.swapaxes(1, 2), targets) * kept
            mix = (left * kept[:, None])[group, slot]
        return Pins(times, table, targets, group[stated], (mix / sizes[:, None])[stated])

    def with_values(self, stated: Floats) -> "Pins":
        """The same for other values of the problem's equalities."""
        return altered(self, "", values=(self._spread @ stated).reshape(self.values.shape))

    @cached_property
    def _spread(self) -> Floats:
        """The linear map from those values to these."""
        (count, slots), each = self.mix.shape, np.arange(len(self.mix))
        spread = np.zeros((len(self.tau), slots, count))
        spread[self.group, :, each] = self.mix
        return spread.reshape(-1, count)

    @cached_property
    def inverses(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.rows), dtype=float)

    def settling(self, signals: Floats) -> tuple[np.ndarray, Floats]:
        """The times (k,) that fix all of some signals of the state, and how: weights (k, r, e)."""
        signals = signals[:, : self.rows.shape[2]]
        mix = signals @ self.inverses
        misses = np.abs(mix @ self.rows - signals).max(axis=2)
        (fixed,) = (misses <= NOISE * np.abs(signals).max(axis=1)).all(axis=1).nonzero()
        return fixed, mix[fixed]


def _sizes(rows: Floats) -> Floats:
    sizes = np.abs(rows).max(axis=1)
    return np.where(sizes > 0, sizes, 1.0)


def slots(group: Ints) -> Ints:
    """Each item's rank among those of its group."""
    order, slot = np.argsort(group, kind="stable"), np.zeros(len(group), np.intp)
    slot[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return slot


def _by_time(
    tau: Floats, rows: Floats, values: Floats
) -> tuple[Floats, Ints, Ints, Floats, Floats]:
    """The distinct times, each equality's place among them, and padded tables of both sides."""
    times, group = np.unique(tau, return_inverse=True)
    slot = slots(group)
    table = np.zeros((len(times), slot.max() + 1, rows.shape[1]))
    targets = np.zeros(table.shape[:2])
    table[group, slot], targets[group, slot] = rows, values
    return times, group, slot, table, targets


def named_pins(reading: Reading, chosen: np.ndarray) -> list[tuple[str, float]]:
    """Some of the equalities, in words and in order of time."""
    every = [
        (pin, t, value) for pin in reading.pins for t, value in zip(pin.t, pin.value, strict=True)
    ]
    named = [
        (f"{every[i][0].name} = {every[i][2]:.10g}", float(every[i][1]))
        for i in np.flatnonzero(chosen)
    ]
    return sorted(named, key=lambda item: item[1])


def clash_at_an_instant(reading: Reading) -> InfeasibleError | None:
    """The error if equalities, or the limits of two windows on an input, contradict at one t."""
    return _clashing_equalities(reading) or _clashing_windows(reading)


def _clashing_equalities(reading: Reading) -> InfeasibleError | None:
    tau, rows, values = reading.equalities
    if not tau.size:
        return None
    sizes = _sizes(rows)
    _, group, slot, table, targets = _by_time(tau, rows / sizes[:, None], values / sizes)
    left, strengths, _ = np.linalg.svd(table, full_matrices=False)
    along = apply(left.swapaxes(1, 2), targets) * (strengths > NOISE)
    misses = targets - apply(left, along)  # a combination whose rows cancel
    misses -= apply(left, apply(left.swapaxes(1, 2), misses) * (strengths > NOISE))
    mismatch = np.abs(misses).max(axis=1)
    for clash in np.flatnonzero(mismatch > BACKEND_ROUNDING * (1 + np.abs(targets).max(axis=1))):
        own = group == clash
        shares = misses[clash, slot[own]]
        shares *= np.abs(shares) > BACKEND_ROUNDING * mismatch[clash]
        signs, forces = -np.sign(shares), np.abs(shares)
        if is_clash(signs[:, None] * rows[own], signs * values[own], forces / sizes[own]):
            pins = named_pins(reading, own)
            return InfeasibleError(
                f"The equalities at t = {reading.problem.axis.show(pins[0][1])} contradict each "
                f"other: {', '.join(name for name, _ in pins)}. Remove or correct one.",
                conflict=tuple(pins),
                relaxation=float(forces @ forces / (forces @ (1 / sizes[own]))),
            )
    return None


def _clashing_windows(reading: Reading) -> InfeasibleError | None:
    """A t that ends one window and starts another is in both, though no measure has mass there."""
    every = [*reading.problem.limits, *reading.implied.limits]
    jumping = [x for x in every if x.signal[reading.system.states :].any()]
    starting: dict[float, list[Limit]] = {}
    for limit in jumping:
        starting.setdefault(limit.window[0], []).append(limit)
    for first in jumping:
        for second in starting.get(t := first.window[1], ()):
            signals = np.array([x.sign * x.signal for x in (first, second)])
            if (ratio := multiple_of(*signals)) >= 0:
                continue
            levels = np.array([x.sign * x.level.at(np.array([t]))[0] for x in (first, second)])
            weights, names = np.array([1, -ratio]), (first.name, second.name)
            if is_clash(signals, levels + FEASIBILITY * np.abs(levels), weights):
                return InfeasibleError(
                    words(
                        "{} and {} cannot both hold at t = {}, which lies in both of their "
                        "windows. Start the second window a little later.",
                        *names,
                        reading.problem.axis.show(t),
                    ),
                    conflict=tuple((name, t) for name in names),
                    relaxation=float(-(weights @ levels) / weights.sum()),
                )
    return None
