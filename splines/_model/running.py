"""What a plan may add to the energy and the dynamics: state costs, fuel and a drift."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Floats, as_finite
from .._base.tolerances import BACKEND_ROUNDING, NOISE
from .._base.words import refusal, term
from .axis import Axis
from .moving_limits import as_levels, components
from .requirements import Window
from .system import LinearSystem, check_order
from .terms import Energy, Fuel, StateCost, Term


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


class Weights(NamedTuple):
    """A plan's cost without its reference: the terms of the input, and the roots of Q and Q_end."""

    system: LinearSystem
    of_inputs: tuple[Term, ...]
    roots: list[tuple[Floats, StateCost]]
    measures_states: bool

    @staticmethod
    def checked(system: LinearSystem, Q: Any, R: Any, Q_end: Any, fuel: Any) -> "Weights":
        n, roots = system.own_states, []
        for name, given in (("Q", Q), ("Q_end", Q_end)):
            if given is not None and len(root := _root(*_spectrum(given, n, name))):
                rows = np.array([system.row(np.pad(row, (0, system.states - n))) for row in root])
                signals = np.pad(rows, [(0, 0), (0, system.inputs)])
                roots.append((root, StateCost(signals, np.zeros(len(root)), name == "Q_end")))
        of_inputs = _input_terms(system, R, _as_fuel(fuel, system.inputs))
        return Weights(system, of_inputs, roots, Q is not None or Q_end is not None)

    def check_moving(self, reference: Any) -> None:
        """Refuse a reference that `terms` would on any domain."""
        components(reference, self.system.own_states, "reference")
        self.terms(np.zeros(self.system.own_states), (0.0, 1.0), Axis())

    def terms(self, reference: Any, domain: Window, axis: Axis) -> tuple[Term, ...]:
        """All the terms, for a reference that is a state, a piecewise polynomial, or None."""
        if reference is not None and not self.measures_states:
            raise refusal("<<reference>> is what Q and Q_end measure from; give one of them.")
        n = self.system.own_states
        if callable(reference):
            moving = as_levels(reference, n, domain, axis, "reference")
            last = moving.at_end(domain[1])
            costs = [
                replace(x, target=root @ last)
                if x.at_end
                else replace(x, moving=moving.mixed(root))
                for root, x in self.roots
            ]
        else:
            state = np.atleast_1d(
                as_finite(np.zeros(n) if reference is None else reference, "reference")
            )
            if state.shape != (n,):
                raise refusal(
                    "<<reference>> must be a state, of shape ({},), not {}.", n, state.shape
                )
            costs = [replace(x, target=root @ state) for root, x in self.roots]
        return self.of_inputs[0], *costs, *self.of_inputs[1:]


def _as_fuel(given: Any, inputs: int) -> Floats:
    prices = as_finite(0.0 if given is None else given, "fuel")
    if prices.shape not in ((), (inputs,)) or (prices < 0).any() or isinstance(given, bool | str):
        raise refusal(
            "<<fuel>> must be a number from 0 up, or one for each of the {} inputs, not {!r}.",
            inputs,
            given,
        )
    return np.full(inputs, prices)


def _input_terms(system: LinearSystem, R: Any, fuel: Floats) -> tuple[Term, ...]:
    """The engine weighs each input alone, so the part of R that couples them is a cost like Q's."""
    terms: list[Term] = [Fuel(fuel)] if fuel.any() else []
    if R is None:
        return Energy(np.ones(system.inputs)), *terms
    sizes, values, vectors = _spectrum(R, system.inputs, "R")
    unweighted = np.count_nonzero(sizes == 0)  # each such input has an eigenvalue of zero
    least = values[unweighted] if unweighted < len(values) else 0.0
    if (free := (least * sizes == 0) & (fuel == 0)).any():
        raise refusal(
            "<<R>> must be positive definite, or else u[{}] needs a price in <<fuel>>; an input "
            "that is free has no optimum.",
            free.argmax(),
        )
    rest = np.where(values > least * (1 + NOISE), values - least, 0.0)
    if len(root := _root(sizes, rest, vectors)):
        signals = np.pad(root, [(0, 0), (system.states, 0)])
        terms.insert(0, StateCost(signals, np.zeros(len(root)), False))
    return Energy(least * sizes**2), *terms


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
