"""The lower bound that a measure proves.

For weights z >= 0, every feasible theta costs at least the Lagrangian ``L = f + z @ g``. L is
known at the centre, where its gradient is a small residual. `residual.py` bounds how far L can fall
from there.
"""

from dataclasses import InitVar, dataclass, field

import numpy as np

from .._core.tolerances import EPS, WIDE_EPS
from .._problem.program import Program
from .measure import Measure, is_measure, weighted_cuts
from .residual import Residual, hidden_fall


@dataclass(frozen=True, eq=False)
class Bound:
    """A cost that no theta with ``g + margin <= 0`` undercuts; -inf without evidence.

    It is worked out on construction, so no solver can supply the number. ``wanted_gap`` says only
    how closely the residual is worth estimating.
    """

    program: Program
    measure: Measure | None = None
    margin: float = 0.0
    wanted_gap: InitVar[float] = 0.0
    value: float = field(init=False, default=-np.inf)
    terms: float = field(init=False, default=0.0)  # the size of all that was summed
    loss: float = field(init=False, default=np.inf)  # to rounding and to the residual

    def __post_init__(self, wanted_gap: float) -> None:
        program, measure, objective = self.program, self.measure, self.program.objective
        if measure is None or not (program.convex and is_measure(program, measure)):
            return
        centre, cuts = measure.centre, weighted_cuts(program, measure, self.margin)
        wide = centre.astype(np.longdouble)
        gradient, sizes = objective.gradient(wide)
        terms = float((sizes + np.abs(cuts.weight) @ abs(cuts.rows)) @ np.abs(centre))
        terms += float(np.abs(cuts.weight) @ cuts.limit) + objective.level(centre)
        for atoms in measure.atoms:
            terms += atoms.weight @ program.families[atoms.family]._hidden_terms(centre, atoms.t)
        loss = (EPS / 2 + centre.size**0.5 * WIDE_EPS) * terms
        residual = Residual.of(program, measure, cuts, gradient, sizes)
        loss += hidden_fall(residual, wanted_gap)
        value = max(objective.value(wide) - cuts.weight @ cuts.slack - loss, objective.floor)
        value -= 2 * EPS * objective.constant
        if not np.isnan(value):
            vars(self).update(value=float(value), terms=float(terms), loss=float(loss))
