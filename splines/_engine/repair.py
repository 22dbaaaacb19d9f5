"""A solution that misses its proof by rounding, made into one that passes."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats, apply
from .._base.tolerances import FEASIBILITY
from .._check.proof import Proof
from .._stage.stage_qp import RowBlock
from .discretization import Discretization
from .rows import ROOM

_MOST_ZOOM = 1e6


def snapped(mesh: Discretization, z: Floats) -> Floats:
    """The same with its equalities exact, and with any input or state that is all noise at zero.

    Where a signal must stay at zero, its allowance is zero as well.
    """
    expansion, pins, z = mesh.expansion, mesh.scaled.pins, z.copy()
    sizes = np.abs(z).max(axis=0)
    for j in range(mesh.scaled.system.inputs):
        (own,) = (expansion.input_of_control == j).nonzero()
        sizes[own] = sizes[own].max()
    if (noise := (sizes > 0) & (sizes < FEASIBILITY)).any():
        z[:, noise] = 0.0
        for k, step in enumerate(mesh.step):
            z[k + 1, expansion.controls :] = step @ z[k]
    if pins.tau.size:
        at = mesh.knots.searchsorted(pins.tau)
        z[at, expansion.states] += apply(
            pins.inverses, pins.values - apply(pins.rows, z[at, expansion.states])
        )
    return z


def tightened(mesh: Discretization, proof: Proof, margins: list[Floats]) -> list[RowBlock]:
    """The restricted rows with no more room than the proof allows, and a margin for rounding.

    ``margins`` has one number for each stage of each envelope, and grows with each call.
    """
    blocks = list(mesh.rows[0])
    for i, (cone, rows, found) in enumerate(
        zip(mesh.scaled.cones, mesh.cones, proof.margins, strict=False)
    ):
        own = found.knots.searchsorted(rows.stages)
        excess, error, allowed = (part[own] / cone.unit for part in found[1:])
        if not (excess.any() or margins[i].any()):
            continue
        kept = np.clip(allowed / 4, rows.room / _MOST_ZOOM, rows.room)
        margins[i] = np.maximum(margins[i], rows.room - kept)
        margins[i] += np.where((excess > 0) & (error > allowed / 2), 2 * error, 0.0)
        # A solver keeps rows to a share of their unit, so rows with less room get a smaller one.
        zoom = rows.room / kept[:, None] if rows.room else 1.0
        limit = (blocks[i].limit - margins[i][:, None]) * zoom
        if rows.room and (kept < rows.room).any():
            blocks[i] = RowBlock(blocks[i].stages, blocks[i].dense * np.atleast_3d(zoom), limit)
        else:
            blocks[i] = replace(blocks[i], limit=limit)
    bounded = [x for x in mesh.scaled.problem.ranges if (x.lower < x.upper).any()]
    for i, limits in enumerate(bounded, len(mesh.cones)):
        if limits in proof.broken:  # a level near zero allows less than the rows' room
            blocks[i] = replace(blocks[i], limit=blocks[i].limit - ROOM)
    return blocks


def inside(mesh: Discretization, proof: Proof) -> list[RowBlock]:
    """The restricted rows, with each limit that is broken moved well inwards.

    A signal that lies on its limit throughout has almost no allowance, and a solver cannot keep
    rows to that. If the limits have an interior, it need not.
    """
    blocks = list(mesh.rows[0])
    for i, (_, found) in enumerate(zip(mesh.cones, proof.margins, strict=False)):
        if found.excess.any():
            blocks[i] = replace(blocks[i], limit=blocks[i].limit - FEASIBILITY)
    return blocks
