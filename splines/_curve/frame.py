"""The change of units between the user's problem and the one that is solved."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._model.statement import Statement
from .._model.system import LinearSystem

_TYPICAL_FREQUENCY = 8.0  # radians over the span: where states are scaled to be of one size
_HUGE = 1e140  # its square is still a float


@dataclass(frozen=True, eq=False)
class Frame:
    """``t = start + length * tau`` and ``(x, u) = offset + scale * (scaled x, scaled u)``."""

    start: float
    length: float
    offset: Floats
    scale: Floats

    def scaled_time(self, t: Floats) -> Floats:
        return (t - self.start) / self.length

    def user_time(self, tau: Floats) -> Floats:
        return self.start + self.length * tau

    def scaled_system(self, system: LinearSystem) -> LinearSystem:
        """The same dynamics in scaled time and states; the outputs keep their units."""
        states, inputs = self.scale[: system.states], self.scale[system.states :]
        rate = self.length / states[:, None]
        return LinearSystem(system.A * states * rate, system.B * inputs * rate, system.C * states)


def choose_frame(statement: Statement, centres: Floats, spread: float) -> tuple[Frame, float]:
    """Units in which the outputs vary by about 1 around 0, and the size of that unit of output.

    ``centres`` (q,) and ``spread`` describe the data; without any, the constraints stand in.
    """
    system = statement.system
    start, end = statement.span
    waypoints = max((len(pin.t) for pin in statement.pins), default=0)
    frequency = max(_TYPICAL_FREQUENCY, waypoints) / (end - start)
    to_state, to_output = system.resolvent(frequency)
    reach = to_output.max(axis=0)
    if not statement.data.t.size:
        reach[:] = reach.max()  # only the cost relates units, and it weighs the inputs alike
    inputs = 1 / np.where(reach > 0, reach, reach.max() or 1.0)
    states = to_state @ inputs
    scale, offset = np.concatenate([states, inputs]), _resting_state(statement, centres)
    _match_copies(statement, scale, offset)
    _size_drifts(system, scale, frequency)
    scale[scale == 0] = states.max()
    unit = spread or _size_of_demands(statement, offset, scale) or float(abs(centres).max()) or 1.0
    # The cost squares these, and lambda is a ratio of such squares.
    _check_size(unit, "y")
    _check_size(
        float(inputs.max()) * np.sqrt(end - start), "t, to the power of the system's order,"
    )
    return Frame(float(start), float(end - start), offset, unit * scale), unit


def _match_copies(statement: Statement, scale: Floats, offset: Floats) -> None:
    """Give a constant state that only has to equal another the same units."""
    system = statement.system
    constant = np.abs(np.hstack([system.A, system.A.T, system.B])).sum(axis=1) == 0
    for pin in statement.pins if constant.any() else ():
        pair = np.flatnonzero(pin.signal)
        if len(pair) == 2 and constant[pair[1]] and not (pin.signal.sum() or pin.value.any()):
            scale[pair[1]], offset[pair[1]] = scale[pair[0]], offset[pair[0]]


def _size_drifts(system: LinearSystem, scale: Floats, frequency: float) -> None:
    """Give a constant state that drives others the size at which it moves them by theirs."""
    constant = ~(system.A.any(axis=1) | system.B.any(axis=1))
    for j in np.flatnonzero(constant & system.A.any(axis=0)):
        rates, sizes = np.abs(system.A[:, j]), scale[: system.states]
        sizes = np.where(sizes > 0, sizes, sizes.max())
        scale[j] = frequency * (sizes[rates > 0] / rates[rates > 0]).min()


def _check_size(size: float, name: str) -> None:
    if not 1 / _HUGE < size < _HUGE:
        raise ValueError(f"The range of {name} is too far from 1 for floats; use another unit.")


def _resting_state(statement: Statement, centres: Floats) -> Floats:
    """A constant free response near the data. Taking it out saves the digits of a large mean."""
    system = statement.system
    rows = system.C
    if not statement.data.t.size and statement.pins:
        rows = np.array([pin.signal[: system.states] for pin in statement.pins])
        centres = np.array([pin.value.mean() for pin in statement.pins])
    offset = np.zeros(system.states + system.inputs)
    integrators = np.flatnonzero(~system.A.any(axis=0))
    if integrators.size:
        offset[integrators] = np.linalg.lstsq(rows[:, integrators], centres)[0]
    return offset


def _size_of_demands(statement: Statement, offset: Floats, scale: Floats) -> float:
    """How far from rest the constraints push the curve, in units of output."""
    pushes = [(pin.signal, np.abs(pin.value - pin.signal @ offset)) for pin in statement.pins]
    pushes += [
        (limit.signal, limit.sign * (limit.signal @ offset - limit.level.samples(limit.window[1])))
        for limit in statement.limits
    ]
    pushes += [
        (signal, np.abs(target - signal @ offset)[None])
        for term in statement.costs
        for signal, target in zip(term.signals, term.target, strict=True)
    ]
    sizes = [push.max() / np.abs(signal * scale).max() for signal, push in pushes if signal.any()]
    return float(max([0.0, *sizes]))
