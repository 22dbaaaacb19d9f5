"""The choice of a frame: units in which a problem's states and inputs are of one size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._curve.frame import Frame
from .._curve.trajectory import Trajectory
from .._model.problem import Problem
from .._model.requirements import Requirement
from .._model.system import LinearSystem

_TYPICAL_FREQUENCY = 8.0  # radians over the span: where states are scaled to be of one size
_HUGE = 1e140  # its square is still a float
_AT_REST = 1e-130  # the least unit of a plan, whose start a regulator takes ever closer to 0
_FAR_OFF = 1e-3  # an answer this small beside its frame has lost that many digits


def choose_frame(problem: Problem, centres: Floats, spreads: Floats) -> tuple[Frame, float]:
    """Units in which the outputs vary by about 1 around 0, and the size of that unit of output.

    ``centres`` and ``spreads`` (q,) describe the data; without any, the requirements stand in.
    Only the cost relates the units of different outputs or inputs, so it decides their ratios.
    """
    system = problem.system
    start, end = problem.span
    waypoints = max([0, *(len(x.t) for x in problem.pins), *(len(x.lower) for x in problem.ranges)])
    frequency = max(_TYPICAL_FREQUENCY, waypoints) / (end - start)
    to_state, to_output = system.resolvent(frequency)
    if problem.data.count:
        weights = problem.data.weights.max(axis=0) if system.outputs > 1 else np.ones(1)
        shares = np.sqrt(np.where(weights > 0, weights / weights.max(), 1.0))
        reach, spread = (shares[:, None] * to_output).max(axis=0), float((shares * spreads).max())
    else:
        roots = _input_weights(problem, to_output)
        reach, spread = roots * (to_output / roots).max(), 0.0
    inputs = 1 / np.where(reach > 0, reach, reach.max() or 1.0)
    states = to_state @ inputs
    scale, offset = np.concatenate([states, inputs]), _resting_state(problem, centres)
    _size_drifts(system, scale, frequency)
    scale[scale == 0] = states.max()
    unit = spread or _size_of_demands(problem, offset, scale) or float(abs(centres).max()) or 1.0
    unit = unit if problem.data.count else max(unit, _AT_REST)
    # The cost squares these, and lambda is a ratio of such squares.
    _check_size(unit, "y")
    _check_size(
        float(inputs.max()) * np.sqrt(end - start), "t, to the power of the system's order,"
    )
    return Frame(float(start), float(end - start), offset, unit * scale), unit


def _input_weights(problem: Problem, to_output: Floats) -> Floats:
    """Inputs in inverse proportion to these cost alike or, for unlike costs, move y alike."""
    for weights in (np.sqrt(problem.energy.lam), problem.fuel):
        if weights.all():
            return weights
    reach = to_output.max(axis=0)
    return np.where(reach > 0, reach, reach.max() or 1.0)


def refitted(problem: Problem, frame: Frame, path: Trajectory) -> tuple[Frame, float] | None:
    """A frame that suits a trajectory much better, and the factor on its scales; or else None.

    A large free response makes the first frame far too large for the input that a plan needs.
    """
    n, factor = path.system.states, float(np.abs(path.inputs).max())
    if problem.data.count or not 0 < factor < _FAR_OFF:
        factor = 1.0
    sizes = np.abs(path.states * frame.scale[:n] + frame.offset[:n]).max(axis=0)
    far = np.append(sizes, frame.offset[n:]) < np.abs(frame.offset)
    if factor == 1 and not far.any():
        return None
    return replace(frame, offset=frame.offset * ~far, scale=frame.scale * factor), factor


def demands(problem: Problem, offset: Floats) -> Iterator[tuple[Requirement, Floats, Floats]]:
    """Requirements on one signal, with some of the least and greatest values that they allow it.

    The values are less the signal's at ``offset``. A functional stands for the mean that it takes.
    """
    for pin in problem.pins:
        yield pin, (values := pin.value - pin.signal @ offset), values
    for x in problem.ranges:
        origin, sizes = x.functionals.masses * (x.signal @ offset), x.functionals.sizes
        yield x, (x.lower - origin) / sizes, (x.upper - origin) / sizes
    for envelope in problem.envelopes + problem.soft_envelopes:
        if not envelope.is_norm:
            limit = envelope.sources[0]
            levels = limit.sign * envelope.coefficients[:, 0]
            levels = levels if envelope.is_stepped else limit.level.samples(limit.window[1])
            sides = [levels - limit.signal @ offset, np.array([-limit.sign * np.inf])]
            yield limit, sides[limit.sign > 0], sides[limit.sign < 0]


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


def _resting_state(problem: Problem, centres: Floats) -> Floats:
    """A constant free response near the data. Taking it out saves the digits of a large mean."""
    system = problem.system
    rows = system.C
    if not problem.data.count and problem.pins:
        rows = np.array([pin.signal[: system.states] for pin in problem.pins])
        centres = np.array([pin.value.mean() for pin in problem.pins])
    offset = np.zeros(system.states + system.inputs)
    integrators = np.flatnonzero(~system.A.any(axis=0))
    if integrators.size == len(rows) == 1 and rows[0, integrators[0]]:
        offset[integrators] = centres / rows[0, integrators]
    elif integrators.size:
        offset[integrators] = np.linalg.lstsq(rows[:, integrators], centres)[0]
    return offset


def _size_of_demands(problem: Problem, offset: Floats, scale: Floats) -> float:
    """How far from rest the constraints push the curve, in units of output."""
    pushes = [(x.signal, np.append(low, -high)) for x, low, high in demands(problem, offset)]
    for term in problem.costs:
        targets = (term.target - term.signals @ offset)[:, None]
        if term.moving is not None:
            targets = targets + term.moving.samples(problem.span[1])
        pushes += zip(term.signals, np.abs(targets), strict=True)
    for x in (x for x in problem.envelopes if x.centre.any()):
        outside = np.linalg.norm(x.signals @ offset - x.centre) - x.coefficients[:, 0]
        pushes.append((np.abs(x.signals).max(axis=0), outside))
    sizes = [push.max() / np.abs(signal * scale).max() for signal, push in pushes if signal.any()]
    return float(max([0.0, *sizes]))
