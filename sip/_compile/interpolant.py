"""A polynomial whose terms cancel, such as one from a recurrence, in Chebyshev's basis.

Bounds on the rounding of a recurrence grow exponentially with its length, though the rounding does
not. So its values at Chebyshev's points are taken in exact arithmetic, and interpolated.
"""

from fractions import Fraction

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from .._core.linalg import Array
from .._core.tolerances import ROUNDING
from .._formula.graph import Add, Apply, Constant, Coordinate, Gather, Node, Product, fold, in_order
from .._formula.tape import Tape

_MOST_OPERATIONS = 300_000  # on fractions, which take about a second


def chebyshev_table(output: Node, index: Coordinate, degree: int) -> Array | None:
    """Return the coefficients (degree + 1, size) of sums and products of powers of an index.

    None if the formula is something else, is too long, or loses too little to need this.
    """
    nodes, width = in_order([output]), index.upper - index.lower
    if any(isinstance(a, Apply) and (a.function.term or [""])[0] != "power" for a in nodes):
        return None
    work = sum(np.prod(a.shape) if isinstance(a, Product) else a.size for a in nodes if a.args)
    if not degree or work * (degree + 1) > _MOST_OPERATIONS:
        return None
    t = (index.lower + width * (chebpts2(degree + 1) + 1) / 2).clip(index.lower, index.upper)
    values, errors = (
        Tape([output]).at({index: t[:, None]}, t.size, flag)[0] for flag in (False, True)
    )
    if (errors.max(axis=0) <= ROUNDING * np.abs(values).max(axis=0)).all() or not np.isfinite(
        errors
    ).all():
        return None
    exact = fold([output], _exactly, {index: _fractions(t)[:, None]})[output].astype(float)
    return np.linalg.solve(chebvander(2 * (t - index.lower) / width - 1, degree), exact)


def _fractions(numbers: Array) -> Array:
    return np.array([Fraction(number) for number in numbers.tolist()])


def _exactly(node: Node, *args: Array) -> Array:
    """Return a node's value in fractions, shape (points or 1, size)."""
    if isinstance(node, Constant):
        return _fractions(node.numbers)[None]
    if isinstance(node, Apply):
        return args[0] ** np.asarray(node.function.homogeneity).astype(int).astype(object)
    if isinstance(node, Gather):
        points = max(map(len, args))
        return np.hstack([np.broadcast_to(a, (points, a.shape[1])) for a in args])[
            :, node.positions
        ]
    if isinstance(node, Product):
        left, right = (a[:, positions] for a, positions in zip(args, node.factors, strict=True))
        return (left * right).reshape(-1, node.size, node.shape[1]).sum(axis=2)
    return args[0] + args[1] if isinstance(node, Add) else args[0] * args[1]
