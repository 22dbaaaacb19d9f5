"""When to widen the artificial box that keeps an unbounded relaxation finite."""

from dataclasses import replace

import numpy as np

from .._search.inspection import Inspection
from .relaxation import Relaxation, WorkingSet
from .state import State

_WIDENING = 1e3
_FARTHEST_REACH = 1e18  # of the data: beyond this a float cannot hold them beside theta
_DOMINANCE = 20  # the box's gain over the last change in the cost
_LEAST_GAIN = 1e-3  # of the cost


def box_dominates(relaxation: Relaxation, working: WorkingSet, last_cost: float) -> bool:
    """Tell whether new rows have stopped lifting the solution off the box, so a ray is likely."""
    if not working.boxed:
        return False
    coordinates, u = relaxation.coordinates, working.u
    # To first order, the cost would fall by this much in a box twice as large.
    gain = abs(float((coordinates.gradient(u) + working.z @ working.rows.G) @ u))
    cost = coordinates.value(u)
    return gain > max(_DOMINANCE * abs(cost - last_cost), _LEAST_GAIN * abs(cost))


def may_widen(iterate: Inspection) -> bool:
    """Tell whether a point on the box is feasible, to the rounding of its own terms."""
    return all(
        probe.worst <= replace(probe.allowance, far=True).at(probe.peaks.t[[probe.worst_peak]])[0]
        for probe in iterate.probes
    )


def widened(state: State) -> State | None:
    """Return the state in a larger box; None if floats allow none."""
    if state.working.reach >= _FARTHEST_REACH:
        return None
    return replace(
        state,
        working=replace(state.working, reach=_WIDENING * state.working.reach),
        far_points=(*state.far_points, state.last.theta),
        progress=state.progress._replace(cost=-np.inf, least_error=np.inf, idle=0),
        sought_ray=False,
    )
