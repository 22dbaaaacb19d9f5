"""The claims themselves: a curve's label, its cost, and a bound below which no curve can go."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import power_to_legendre
from .._curve.curve import Curve
from .._curve.trajectory import Trajectory
from .cells import Cells
from .proof import Proof, prove
from .scaled import Scaled


@dataclass(frozen=True, eq=False)
class Verdict:
    """In the user's units. The curve says whether it is proved; ``floor`` is a negligible cost."""

    curve: Curve
    cost: float
    lower_bound: float
    floor: float

    @property
    def gap(self) -> float:
        return self.cost - self.lower_bound

    def meets(self, tol: float) -> bool:
        """Whether this is an answer: proved, and within ``tol`` of optimal."""
        return self.curve.proved and self.gap <= tol * max(self.cost, self.floor)


def scaled_cost(cells: Cells, trajectory: Trajectory, penalty: Floats) -> float:
    """The cost of a trajectory on these cells, from its values at the data."""
    inputs = power_to_legendre(trajectory.inputs.shape[1] - 1).T @ trajectory.inputs
    cost = float(trajectory.widths @ (inputs**2).sum(axis=1) @ penalty)
    for binned in cells.bins:
        signal, n = binned.channel.signal, trajectory.system.states
        powers = (trajectory.states @ signal[:n])[:, None]
        if not binned.on_knots:
            ends, powers = powers[-1], np.zeros((len(powers), trajectory.degree + 1))
            powers[:-1], powers[-1, :1] = trajectory.polynomials(signal), ends
            powers = powers[:, : np.flatnonzero(powers.any(axis=0)).max(initial=0) + 1]
        cost += binned.channel.cost(binned.values(powers[binned.cells]))
    return cost + sum(trajectory.squares(*term) for term in cells.scaled.costs)


def verdict(scaled: Scaled, proof: Proof, cost: float, bound: float) -> Verdict:
    """Put together what is known of a trajectory, given its scaled cost and a dual bound."""
    # The room that limits are given can leave the cost a rounding error below the bound.
    bound = min(max(bound, 0.0), cost)
    cost, bound = (scaled.cost_scale * part + scaled.tie_cost for part in (cost, bound))
    return Verdict(proof.curve, cost, bound, scaled.cost_floor * scaled.cost_scale)


def judged(scaled: Scaled, trajectory: Trajectory, lam: Floats, bound: float) -> Verdict:
    """Prove and price a trajectory from any source, given a bound in the user's units."""
    curve = prove(scaled, trajectory).curve
    cost = curve.cost(lam)
    return Verdict(curve, cost, min(bound, cost), scaled.cost_floor * scaled.cost_scale)


def joint_bound(verdicts: Iterable[Verdict]) -> float:
    """Independent parts of a problem bound it together, whatever links are added to them."""
    return sum(one.lower_bound for one in verdicts)


def over_all_cases(best: Verdict, bounds: Iterable[float]) -> Verdict:
    """If every curve falls under one of several cases, the least of their bounds holds for all."""
    return replace(best, lower_bound=min([best.cost, *bounds]))


def earliest(best: Verdict, excluded: float) -> Verdict:
    """A plan's duration as its cost, given that conflicts exclude every arrival up to a time."""
    return Verdict(best.curve, best.curve.statement.domain[1], excluded, 0.0)


def with_others_fixed(part: Verdict, gap: float) -> Verdict:
    """No part of a curve can gain more on its own than the whole can."""
    return replace(part, lower_bound=max(part.cost - gap, 0.0))


def unlabelled(claim: Verdict) -> Verdict:
    """The same without its label, for a curve that was constrained at some points only."""
    return replace(claim, curve=replace(claim.curve, proved=False))
