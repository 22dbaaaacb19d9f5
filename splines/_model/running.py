"""What a plan may add to the energy and the dynamics: state costs, an input weight and a drift."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Floats, as_finite
from .._base.tolerances import BACKEND_ROUNDING, NOISE
from .._base.words import refusal, term
from .system import LinearSystem, check_order
from .terms import Energy, StateCost, Term


def with_drift(system: LinearSystem, drift: Any) -> LinearSystem:
    """The drift as a last state that is constant, and is to be held at 1."""
    if drift is None or not (rates := as_state(drift, system, "drift")).any():
        return system
    check_order(system.states + 1, "With its drift, the system has")
    A = np.pad(np.column_stack([system.A, rates]), [(0, 1), (0, 0)])
    return LinearSystem(
        A,
        np.pad(system.B, [(0, 1), (0, 0)]),
        np.pad(system.C, [(0, 0), (0, 1)]),
        None if system.basis is None else block_diag(system.basis, 1.0),
        None if system.blur is None else np.append(system.blur, 0.0),
        drift=True,
    )


def as_state(given: Any, system: LinearSystem, name: str) -> Floats:
    """A vector in the user's state space, in the system's coordinates."""
    state, n = np.atleast_1d(as_finite(given, name)), system.own_states
    if state.shape != (n,):
        raise refusal("{} must have shape ({},), not {}.", term(name), n, state.shape)
    if system.basis is None:
        return state
    turned = np.linalg.solve(system.basis[:n, :n], state)
    terms = np.abs(np.linalg.inv(system.basis[:n, :n])) @ np.abs(state)
    return np.where(np.abs(turned) <= NOISE * terms, 0.0, turned)


def as_terms(system: LinearSystem, Q: Any, R: Any, Q_end: Any, reference: Any) -> tuple[Term, ...]:
    """The terms of a plan's cost."""
    n, p = system.own_states, system.inputs
    if reference is not None and Q is None and Q_end is None:
        raise refusal("<<reference>> is what Q and Q_end measure from; give one of them.")
    target = np.zeros(n) if reference is None else np.atleast_1d(as_finite(reference, "reference"))
    if target.shape != (n,):
        raise refusal("<<reference>> must be a state, of shape ({},), not {}.", n, target.shape)
    terms, lam = [], np.ones(p)
    for name, given in (("Q", Q), ("Q_end", Q_end)):
        if given is not None and len(root := _root(*_spectrum(given, n, name))):
            rows = np.array([system.row(np.pad(row, (0, system.states - n))) for row in root])
            terms.append(StateCost(np.pad(rows, [(0, 0), (0, p)]), root @ target, name == "Q_end"))
    if R is not None:
        sizes, values, vectors = _spectrum(R, p, "R")
        if not values[0]:
            raise refusal("<<R>> must be positive definite; an input that is free has no optimum.")
        # The engine weighs each input alone, so what couples them is a cost like Q's.
        lam = values[0] * sizes**2
        rest = np.where(values > values[0] * (1 + NOISE), values - values[0], 0.0)
        if len(root := _root(sizes, rest, vectors)):
            terms.append(
                StateCost(np.pad(root, [(0, 0), (system.states, 0)]), 0 * root[:, 0], False)
            )
    return (Energy(lam), *terms)


def _spectrum(given: Any, size: int, name: str) -> tuple[Floats, Floats, Floats]:
    """The roots of the diagonal, and the eigenvalues and vectors of the matrix scaled by them."""
    matrix = as_finite(given, name)
    matrix = matrix * np.eye(size) if not matrix.ndim else matrix
    if matrix.shape != (size, size):
        raise refusal(
            "{} must be one number or of shape {}, not {}; for a diagonal use numpy.diag.",
            term(name),
            (size, size),
            matrix.shape,
        )
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    scales = np.where(sizes > 0, sizes, np.sqrt(np.abs(matrix).max()) or 1.0)
    unit = matrix / np.outer(scales, scales)
    if np.abs(unit - unit.T).max() > 100 * BACKEND_ROUNDING:
        raise refusal("{} must be symmetric; pass the whole matrix.", term(name))
    values, vectors = np.linalg.eigh((unit + unit.T) / 2)
    if values[0] < -BACKEND_ROUNDING:
        kind = "definite" if name == "R" else "semidefinite"
        raise refusal("{} must be positive {}, but has a negative eigenvalue.", term(name), kind)
    return sizes, np.where(values > NOISE * values[-1], values, 0.0), vectors


def _root(sizes: Floats, values: Floats, vectors: Floats) -> Floats:
    return (np.sqrt(values)[:, None] * vectors.T * sizes)[values > 0]
