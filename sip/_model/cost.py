"""The objective as the core takes it: sums of squares as factors, and a rest that is not quadratic."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix, dense, scale_rows, stack
from .._formula.convexity import hessian
from .._formula.graph import Constant, Node, Unknown, product, zeros
from .._formula.structure import Layout, affine_form, nonlinear_terms, squared, unknowns_of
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
        theta, (smooth, *bases) = (
            layout.theta,
            layout.on_theta([self.affine, *(base for _, base in self.squares)]),
        )
        slope, offset = _first_order(smooth, theta)
        R: Matrix = sp.csr_array((0, theta.size))
        d = np.zeros(0)
        if bases:
            roots = [np.sqrt(2 * weights) for weights, _ in self.squares]
            forms = [affine_form(base, theta) for base in bases]
            R = stack(
                [scale_rows(rows, root) for (rows, _), root in zip(forms, roots, strict=True)]
            )
            d = -np.concatenate(
                [root * constant for (_, constant), root in zip(forms, roots, strict=True)]
            )
        P, q = sp.csr_array(R.T @ R) if sp.issparse(R) else R.T @ R, slope - d @ R
        if not self.quadratic.is_zero:
            (quadratic,) = layout.on_theta([self.quadratic])
            more, constant = _first_order(quadratic, theta)
            bend = semidefinite(hessian(quadratic, theta))
            P = P + bend if sp.issparse(P) and sp.issparse(bend) else dense(P) + dense(bend)
            return Objective(P, q + more, offset=offset + constant + float(d @ d) / 2)
        return (
            SumOfSquares(P, q, R, d, slope, offset=offset)
            if bases
            else Objective(P, q, offset=offset)
        )


def _weighted(weights: Node, term: Node) -> Node:
    return product(term, weights, (1, term.size, 1))


def _first_order(node: Node, theta: Unknown) -> tuple[Array, float]:
    """Return the gradient and the value at zero."""
    row, constant = affine_form(node, theta)
    return dense(row)[0], float(constant[0])


def _is_convex(quadratic: Node) -> bool:
    layout = Layout(unknowns_of([quadratic]))
    with suppress(ValueError):
        return semidefinite(hessian(*layout.on_theta([quadratic]), layout.theta)) is not None
    return False
