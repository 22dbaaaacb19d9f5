"""Coordinates of our own for a system whose states mix what the input reaches early and late.

A diagonal scaling can make states of one size only if each is one step of the chain from input to
output. The staircase form of Rosenbrock and Van Dooren restores that after any rotation.
"""

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import EPS, FEASIBILITY, NOISE
from .system import NEGLIGIBLE, LinearSystem

_OWN_UNITS = 1e3  # states that differ more than this in size are scaled before they are mixed


def in_staircase_form(system: LinearSystem, length: float) -> LinearSystem:
    """The system in that form if it is sparser so, and otherwise as it is."""
    A, B, C = system.A, system.B, system.C
    if np.count_nonzero(A) < system.states and np.count_nonzero(B) <= system.inputs:
        return system  # chains of integrators
    sizes = system.resolvent(1 / length + np.abs(np.linalg.eigvals(A)).max())[0].max(axis=1)
    units = np.ones(len(A))
    if 0 < _OWN_UNITS * sizes.min() < sizes.max():
        units = 2.0 ** np.round(np.log2(sizes / sizes.max()))
    A, B, C = A * units / units[:, None], B / units[:, None], C * units
    Q, blur = _steps(A, [B, C.T, np.eye(len(A))])
    turned = LinearSystem(_clean(Q.T, A, Q), _clean(Q.T, B), C, units[:, None] * Q, blur)
    C = np.array([turned.row(row) for row in system.C])
    if sum(map(np.count_nonzero, (turned.A, turned.B, C))) < sum(
        map(np.count_nonzero, (A, B, system.C))
    ):
        return LinearSystem(turned.A, turned.B, C, turned.basis, blur)
    return system


def _steps(A: Floats, starts: list[Floats]) -> tuple[Floats, Floats]:
    """Orthonormal columns for start, A start, ..., and how far rounding may have turned each."""
    Q, blur, size = np.empty((len(A), 0)), [], np.linalg.norm(A, 2)
    for start in starts:
        waiting = [(column, np.linalg.norm(column), EPS) for column in start.T]
        while waiting and Q.shape[1] < len(A):
            vector, terms, error = waiting.pop(0)
            for _ in range(2):
                vector = vector - Q @ (vector @ Q)
            if (norm := np.linalg.norm(vector)) > NEGLIGIBLE * terms:
                Q, error = np.column_stack([Q, vector / norm]), error * terms / norm + EPS
                blur.append(min(NOISE + len(A) * error, FEASIBILITY))
                waiting.append((A @ Q[:, -1], size, error))
    return Q, np.array(blur)


def _clean(*factors: Floats) -> Floats:
    """A product, without the entries that cancel to rounding."""
    product, terms = factors[0], np.abs(factors[0])
    for factor in factors[1:]:
        product, terms = product @ factor, terms @ np.abs(factor)
    return np.where(np.abs(product) <= NOISE * terms.max(axis=0), 0.0, product)
