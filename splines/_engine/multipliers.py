"""From the multipliers of a mesh's rows to a measure in t."""

import numpy as np

from .._base.arrays import Floats
from .._certify.duality import DualBound, dual_bound
from .._certify.measure import Measure
from .._certify.scaled import ScaledNorm
from .._stage.backends import StageSolution
from .._stage.stage_qp import RowBlock, force_of
from .discretization import Discretization
from .finite import FiniteProblem

_NEGLIGIBLE = 0.05  # of the wanted gap


def measure_of(
    mesh: Discretization,
    relaxed: list[RowBlock],
    weights: list[Floats],
    duals: tuple[Floats, Floats],
    data: list[Floats],
) -> Measure:
    """``duals`` are the multipliers of the pins (K + 1, e) and of the dynamics (K, n)."""
    atoms, bumps, pins = [], [], mesh.problem.pins
    for limit, block, own in zip(mesh.problem.requirements, relaxed, weights, strict=True):
        used = np.asarray(block.matrix.any(axis=tuple(range(2, block.matrix.ndim))))
        if isinstance(limit, ScaledNorm):
            own = own * used[..., None] if used.any() else own
        elif limit.signal.any():
            own = own * used  # less the padding
        atoms.append(own[:0, 0] if limit.may_jump else own[:, 0])
        bumps.append(own if limit.may_jump else own[:-1, 1:])
    forces = (pins.mix * duals[0][np.searchsorted(mesh.knots, pins.tau[pins.group])]).sum(axis=1)
    data, costs, degree = (
        data[: len(mesh.bins)],
        data[len(mesh.bins) :],
        mesh.expansion.input_degree,
    )
    return Measure(mesh.cells, data, atoms, bumps, forces, duals[1], degree, costs)


def best_bound(
    finite: FiniteProblem, relaxed: list[RowBlock], below: StageSolution, gap: float
) -> DualBound:
    """Balance the multipliers of the relaxed rows, for a wanted absolute ``gap``."""
    mesh, force = finite.mesh, force_of(relaxed, below.multipliers, below.z.shape)

    def judged(duals: tuple[Floats, Floats], data: list[Floats]) -> DualBound:
        kept = [one.channel.admissible(own) for one, own in zip(mesh.bins, data, strict=False)]
        data = kept + data[len(kept) :]
        measure = measure_of(mesh, relaxed, below.multipliers, duals, data)
        return dual_bound(measure, finite.penalty, z[:, mesh.expansion.controls :])

    z, duals = finite.free, finite.free_duals
    if below.z is not z:
        z, duals = finite.equalities.minimise(below.z, force)
    data = mesh.data_forces(z)
    bound = judged(duals, data)
    if bound.hidden > _NEGLIGIBLE * gap:
        # Residuals near rounding need forces that are finer than any change of z can express.
        slope = force + mesh.slope(z, finite.penalty, data)
        step, duals = finite.equalities.step(slope)
        data = [a + b for a, b in zip(data, mesh.data_forces(step, of_step=True), strict=True)]
        bound = max(bound, judged(duals, data), key=lambda one: one.value)
    return bound
