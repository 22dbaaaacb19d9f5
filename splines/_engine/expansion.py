"""Taylor tables: any signal on any cell, as a linear function of that cell's unknowns.

A cell's unknowns are ``z = (w, x)``: the Legendre coefficients of the inputs, degree by degree,
then the state at its left end, and last any accumulators. Position in the cell is s in [0, 1].
"""

from functools import cache

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import factorials, legendre
from .._curve.trajectory import series_terms
from .._model.system import LinearSystem


class Expansion:
    """The tables for one system, one degree of input and cells up to a given width."""

    def __init__(
        self, system: LinearSystem, input_degree: int, widest: float, accumulators: int = 0
    ) -> None:
        self.system, self.input_degree, self.widest = system, input_degree, widest
        self.terms = series_terms(system.A, widest)
        self.degree = self.terms + input_degree
        self.controls = (input_degree + 1) * system.inputs
        self.input_of_control = np.arange(self.controls) % system.inputs
        self.states = slice(self.controls, self.controls + system.states)
        self.size = self.states.stop + accumulators
        identity = np.eye(system.states, system.states + system.inputs)
        self.step = self.tables(identity).sum(axis=2).swapaxes(0, 1)

    def responses(self, signals: Floats) -> tuple[Floats, Floats]:
        """``c (A h)^e`` (k, terms + 1, n) and the Markov parameters (k, terms + 1, p), h widest."""
        n = self.system.states
        free = np.empty((len(signals), self.terms + 1, n))
        free[:, 0], step = signals[:, :n], self.system.A * self.widest
        for power in range(self.terms):
            free[:, power + 1] = free[:, power] @ step
        forced = free[:, :-1] @ (self.system.B * self.widest)
        return free, np.concatenate([signals[:, None, n:], forced], axis=1)

    def tables(self, signals: Floats) -> Floats:
        """Entry [k, e, i, :] @ z is the part of signal k that goes with (h / widest)^e s^i."""
        free, markov = self.responses(signals)
        count, powers = len(signals), np.arange(self.terms + 1)
        tables = np.zeros((count, self.terms + 1, self.degree + 1, self.size))
        forced = _integrals(self.terms, self.input_degree)[..., None] * markov[:, :, None, None]
        tables[..., : self.controls] = forced.reshape(*tables.shape[:3], -1)
        tables[:, powers, powers, self.states] = free / factorials(self.terms + 1)[:, None]
        return tables

    def table_of_all(self, signals: Floats, least_degree: int = 0) -> Floats:
        """The table (terms + 1, degree + 1, r, size) of r signals, cut to the degree they need."""
        table = self.tables(signals).transpose(1, 2, 0, 3)
        degree = max(np.flatnonzero(table.any(axis=(0, 2, 3))).max(initial=0), least_degree)
        if degree > self.degree:
            return np.pad(table, [(0, 0), (0, degree - self.degree), (0, 0), (0, 0)])
        return table[:, : degree + 1]

    def table(self, signal: Floats) -> Floats:
        """The same for one signal, (terms + 1, degree + 1, size)."""
        return self.table_of_all(signal[None])[:, :, 0]

    def powers(self, ratios: Floats) -> Floats:
        """Of the cells' widths over the widest, (k, terms + 1)."""
        powers = np.empty((self.terms + 1, len(ratios)))
        powers[0] = 1.0
        for e in range(self.terms):
            np.multiply(powers[e], ratios, out=powers[e + 1])
        return powers.T


def on_cells(powers: Floats, table: Floats) -> Floats:
    """Turn a table (terms + 1, ..., size) into rows for each of k cells, (k, ..., size)."""
    return (powers @ table.reshape(len(table), -1)).reshape(len(powers), *table.shape[1:])


@cache
def _integrals(terms: int, input_degree: int) -> Floats:
    """Entry [e, i, j]: the coefficient of s^i in the e-fold integral of Legendre polynomial j."""
    table = np.zeros((terms + 1, terms + input_degree + 1, input_degree + 1))
    factorial = factorials(terms + input_degree + 1)
    for folds in range(terms + 1):
        reached = slice(folds, folds + input_degree + 1)
        ratio = factorial[: input_degree + 1] / factorial[reached]
        table[folds, reached] = legendre(input_degree).T * ratio[:, None]
    return table
