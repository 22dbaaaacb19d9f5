"""From the multipliers of a mesh's rows to a measure in t, in the user's units."""

import numpy as np

from .._base.arrays import Floats
from .._check.bound import LowerBound, of_measure
from .._check.duality import DualValue
from .._check.measure import Measure, most_masses
from .._stage.backends import StageSolution
from .._stage.stage_qp import Duals, force_of
from .discretization import Discretization
from .finite import FiniteProblem

_NEGLIGIBLE = 0.05  # of the wanted gap
_MOST_REFINEMENTS = 2


def measure_of(
    mesh: Discretization, z: Floats, weights: list[Floats], duals: Duals, forces: list[Floats]
) -> Measure:
    """From the ``weights`` of the relaxed rows. It overwrites ``forces``, which are the data's."""
    scaled, atoms, bumps = mesh.scaled, [], []
    for i, (cone, rows, own) in enumerate(zip(scaled.cones, mesh.cones, weights, strict=False)):
        own = own.reshape(*rows.used.shape, -1) * (rows.used / cone.unit)[..., None]
        if cone.envelope.is_soft:
            most = most_masses(scaled.reading, mesh.knots, i, own.shape[1], scaled.cost_scale)
            own = np.minimum(own, most[..., None])
        atoms.append(own[:, 0] if cone.has_atoms else own[:0, 0])
        bumps.append(own[rows.inside, 1:] if cone.has_atoms else own)
    of_pins, of_equalities = mesh.equality_forces(duals)
    of_rows = iter(weights[len(scaled.cones) :])
    ranges = [
        x.forces(own, next(of_rows)[:, 0] if x.bounded.size else own[:0])
        for x, own in zip(mesh.tables.ranges, of_equalities, strict=True)
    ]
    data, costs = [], []
    if forces:
        data = [
            np.divide(own, x.size, own) for x, own in zip(scaled.channels, forces, strict=False)
        ]
        costs = [
            own * x.factor for x, own in zip(scaled.costs, forces[len(mesh.data) :], strict=True)
        ]
    return Measure(
        scaled.reading,
        mesh.knots,
        scaled.cost_scale,
        z[:, mesh.expansion.states],
        duals.costates[:, : scaled.system.states],
        mesh.expansion.input_degree,
        atoms,
        bumps,
        of_pins,
        ranges,
        data,
        costs,
    )


def best_bound(
    finite: FiniteProblem, below: StageSolution, gap: float
) -> tuple[LowerBound, DualValue]:
    """Balance the multipliers of the relaxed rows, for a wanted absolute ``gap``."""
    mesh, weights = finite.mesh, below.multipliers
    z, duals, force = finite.free, finite.free_duals, np.zeros(below.z.shape)
    if below.z is not z:
        force = force_of(mesh.rows[1], weights, z.shape)
        z, duals = finite.equalities.minimise(below.z, force)
    found, forces = of_measure(measure_of(mesh, z, weights, duals, mesh.data_forces(z))), None
    first = z
    for _ in range(_MOST_REFINEMENTS):
        if not found[1].hidden > _NEGLIGIBLE * gap:
            break
        # Residuals near rounding need forces that are finer than any change of z can express.
        forces = forces or mesh.data_forces(z)
        step, duals = finite.equalities.step(force + mesh.slope(z, finite.penalty, forces))
        forces = [a + b for a, b in zip(forces, mesh.data_forces(step, of_step=True), strict=True)]
        finer = of_measure(
            measure_of(mesh, z := z + step, weights, duals, [x.copy() for x in forces])
        )
        found = max(found, finer, key=lambda one: one[1].value)
    if found[1].hidden == np.inf:  # a force on the inputs alone leaves only rounding in the duals
        duals = Duals(*(0 * part for part in duals))
        bare = of_measure(measure_of(mesh, first, weights, duals, mesh.data_forces(first)))
        found = max(found, bare, key=lambda one: one[1].value)
    return found
