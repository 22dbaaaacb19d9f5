"""The objective as the core takes it: squares as factors, and a rest that is not quadratic."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, dense, scale_rows, stack
from .._formula.graph import Constant, Node, product, zeros
from .._formula.structure import Layout, nonlinear_terms, squared, unknowns_of
from .._problem.objective import Objective, SumOfSquares
from .._problem.problem import semidefinite


class Cost(NamedTuple):
    """``affine + sum(weights @ base**2) + quadratic + rest``. All but the last are convex."""

    affine: Node
    squares: list[tuple[Array, Node]]
    quadratic: Node
    rest: Node

    @staticmethod
    def of(node: Node) -> "Cost":
        affine, terms = nonlinear_terms(node)
        squares, quadratic, rest = [], zeros(1), zeros(1)
        for weight, term in terms:
            assert isinstance(weight, Constant)
            if (base := squared(term)) is not None and (weight.numbers >= 0).all():
                squares.append((weight.numbers, base))
            elif term.degree == 2:
                quadratic = quadratic + _weighted(weight, term)
            else:
                rest = rest + _weighted(weight, term)
        if not (quadratic.is_zero or _is_convex(quadratic)):
            # The squares may make up for it, and are then no longer factors.
            for weights, base in squares:
                quadratic = quadratic + _weighted(Constant(weights), base * base)
            squares = []
            if not _is_convex(quadratic):
                quadratic, rest = zeros(1), rest + quadratic
        return Cost(affine, squares, quadratic, rest)

    def objective(self, layout: Layout) -> Objective:
        """Return all but the rest."""
        row, constant = layout.form(self.affine + self.quadratic)  # the tangent at zero
        slope, offset = dense(row)[0], float(constant[0])
        if not np.isfinite([*slope, offset]).all():
            raise ValueError("The objective holds a constant that is NaN or infinite.")
        R, d = sp.csr_array((0, slope.size)), np.zeros(0)
        if self.squares:
            roots = np.sqrt(2 * np.concatenate([weights for weights, _ in self.squares]))
            rows, constants = zip(*(layout.form(base) for _, base in self.squares), strict=True)
            R, d = scale_rows(stack(rows), roots), -roots * np.concatenate(constants)
        P, q = sp.csr_array(R.T @ R) if sp.issparse(R) else R.T @ R, slope - d @ R
        if not self.quadratic.is_zero:
            bend = semidefinite(layout.hessian(self.quadratic))
            P = P + bend if sp.issparse(P) and sp.issparse(bend) else dense(P) + dense(bend)
            return Objective(P, q, offset=offset + float(d @ d) / 2)
        if self.squares:
            return SumOfSquares(P, q, R, d, slope, offset=offset)
        return Objective(P, q, offset=offset)


def _weighted(weights: Node, term: Node) -> Node:
    return product(term, weights, (1, term.size, 1))


def _is_convex(quadratic: Node) -> bool:
    with suppress(ValueError):
        return semidefinite(Layout(unknowns_of([quadratic])).hessian(quadratic)) is not None
    return False
