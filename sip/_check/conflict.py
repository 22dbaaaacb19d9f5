"""The conflict that a Farkas measure proves: its lower bound for a cost of zero is positive."""

from typing import Any

import numpy as np

from .._core.errors import InfeasibleError
from .._core.linalg import Array, reciprocal, row_sizes, scale_rows
from .._core.tolerances import BACKEND_ROUNDING, EPS, NEGLIGIBLE_FORCE
from .._problem.program import Program
from .allowance import Allowance
from .measure import Cuts, Measure, is_measure, weighted_blocks, weighted_cuts
from .residual import Residual, hidden_fall

_NAMED_IN_MESSAGE = 8
_ONE_PLACE = 1e-2  # of the domain: points of a conflict this close are reported as one


def is_conflict(program: Program, measure: Measure, margin: float = 0.0) -> bool:
    """Tell whether the measure shows that no theta has ``g + margin <= 0``, beyond rounding."""
    if not is_measure(program, measure):
        return False
    centre, cuts = measure.centre, weighted_cuts(program, measure, margin)
    value = -float(cuts.weight @ cuts.slack)
    if not value > 0:
        return False
    rounding = 2 * EPS * np.abs(cuts.weight) @ (abs(cuts.rows) @ np.abs(centre) + cuts.limit)
    for atoms in measure.atoms:
        family = program.families[atoms.family]
        # An excess that a result would be allowed is no conflict.
        allowance = Allowance(family, centre.clip(program.lb, program.ub))
        noise = np.maximum(allowance.noise(atoms.t), allowance.at(atoms.t, measured=False))
        rounding += atoms.weight @ (2 * EPS * family._hidden_terms(centre, atoms.t) + noise)
    residual = Residual.of(program, measure, cuts, 0 * centre, 0 * centre)
    return bool(value > rounding + hidden_fall(residual, BACKEND_ROUNDING * value))


def conflict(
    program: Program, measure: Measure, margin: float = 0.0, words: str | None = None
) -> InfeasibleError | None:
    """Return the error if the measure is a conflict.

    ``words`` replace the message, where the program is a restriction of the user's problem.
    """
    if not is_conflict(program, measure, margin):
        return None
    cuts = weighted_cuts(program, measure, margin)
    named, mass = _members(program, measure, cuts), cuts.weight[cuts.family >= 0].sum()
    amount = -float(cuts.weight @ cuts.slack / (mass or np.abs(cuts.weight).sum()))
    parts = [name if t is None else f"{name} at {words}" for name, t, words in named]
    if len(parts) > _NAMED_IN_MESSAGE:
        parts[_NAMED_IN_MESSAGE:] = [f"{len(parts) - _NAMED_IN_MESSAGE} more in `conflict`"]
    words = words or (
        f"The problem is infeasible. These cannot all hold: {'; '.join(parts)}. Remove one, or "
        f"relax {'the limits of every family' if mass else 'their limits'} by {amount:.6g}."
    )
    return InfeasibleError(words, conflict=tuple(member[:2] for member in named), relaxation=amount)


def _members(program: Program, measure: Measure, cuts: Cuts) -> list[tuple[str, Any, str]]:
    """Return the name, t and its words for each constraint with a share in the conflict."""
    forces, limits = (
        scale_rows(abs(cuts.rows), np.abs(cuts.weight)),
        np.abs(cuts.weight) * cuts.limit,
    )
    shares = row_sizes(scale_rows(forces.T, reciprocal(row_sizes(forces.T))).T)
    felt = iter((shares > NEGLIGIBLE_FORCE) | (limits > NEGLIGIBLE_FORCE * limits.max()))
    places: dict[tuple[int, int], list[tuple[float, Array]]] = {}
    for atoms in measure.atoms:
        for t, side, weight in zip(atoms.t, atoms.side, atoms.weight, strict=True):
            if next(felt):
                places.setdefault((atoms.family, side), []).append((weight, t))
    named: list[tuple[str, Any, str]] = []
    for key in sorted(places):
        family = program.families[key[0]]
        domain = family._domain
        points = sorted(map(domain.point, _clusters(places[key], domain.widths)))
        named += [(str(family.name), t, "" if t is None else domain.words(t)) for t in points]
    for block, used, _ in weighted_blocks(program, measure):
        named += [(program.row_name(block.name, row), None, "") for row in used if next(felt)]
    return list(dict.fromkeys(named))


def _clusters(atoms: list[tuple[float, Array]], widths: Array) -> list[Array]:
    """Return the centres of clusters of weighted points."""
    weight, t = map(np.array, zip(*sorted(atoms, key=lambda atom: -atom[0]), strict=True))
    centres = []
    while weight.size:
        near = row_sizes((t - t[0]) / widths) <= _ONE_PLACE
        centres.append(t[0] + weight[near] @ (t[near] - t[0]) / weight[near].sum())
        weight, t = weight[~near], t[~near]
    return centres
