"""Problems and naive oracles that the tests of the core share."""

import numpy as np

import sip


def powers(n):
    return lambda t: np.vander(t, n, increasing=True)


def dense_points(family, points=200_001):
    """Return a dense grid over a family's domain, shaped as its functions take it."""
    grids = []
    for part in getattr(family.domain, "parts", [family.domain]):
        limits = np.atleast_2d(part)
        axes = [np.linspace(*pair, round(points ** (1 / len(limits)))) for pair in limits]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(limits))
        grids.append(grid[:, 0] if np.ndim(part) == 1 else grid)
    return np.concatenate(grids)


def dense_worst(problem, theta, points=200_001):
    """Return the greatest g on dense grids, from the families' public attributes alone."""
    worst = -np.inf
    for family in problem.families:
        t = dense_points(family, points)
        if isinstance(family, sip.NonlinearFamily):
            worst = max(worst, family.g(theta, t).max())
            continue
        for sign, limit in ((1, family.b), (-1, family.lower)):
            if limit is not None:
                value = limit(t) if callable(limit) else limit
                worst = max(worst, (sign * (family.a(t) @ theta - value)).max())
    return worst


def rescaled(problem, cost=1.0, rows=1.0, unknowns=1.0, size=1.0):
    """Return an affine problem as black boxes, in other units: theta = unknowns * new / size."""
    columns = np.ones(problem.q.size) * unknowns / size

    def restated(family, factor):
        def limit(old):
            if old is None:
                return None
            return (lambda t: factor * old(t)) if callable(old) else factor * old

        return sip.AffineFamily(
            lambda t: factor * family.a(t) * columns,
            limit(family.b),
            family.domain,
            lower=limit(family.lower),
        )

    families = [restated(f, rows if i == 0 else 1.0) for i, f in enumerate(problem.families)]
    P = cost * (problem.P @ np.diag(columns)) * columns[:, None]
    return sip.SemiInfiniteQP(P, cost * problem.q * columns, families)


def above(function, terms, **options):
    """The polynomial above a function on [0, 1] with the least integral."""
    family = sip.AffineFamily(powers(terms), None, (0, 1), lower=function, **options)
    return sip.SemiInfiniteQP(None, 1 / np.arange(1, terms + 1), [family])


def minimax(basis, target, terms, domain):
    """Minimise z subject to |basis(t) x - target(t)| <= z."""

    def side(sign):
        return sip.AffineFamily(
            lambda t: np.column_stack([sign * basis(t), -np.ones(len(t))]),
            lambda t: sign * target(t),
            domain,
        )

    return sip.SemiInfiniteQP(None, np.eye(terms + 1)[-1], [side(1), side(-1)])


def cubic_spline(times, y, lam):
    """Return R, d and the rows of each derivative, for a cubic spline in the representer basis."""

    def rows(t, nu):
        t = t[:, None]
        low = np.minimum(t, times)
        kernel = [
            t * times * low - (t + times) * low**2 / 2 + low**3 / 3,
            times * low - low**2 / 2,
            times - low,
        ][nu]
        line = [[t**0, t], [0 * t, t**0], [0 * t, 0 * t]][nu]
        return np.hstack([kernel, *line])

    fitted = rows(times, 0)
    values, vectors = np.linalg.eigh(fitted[:, :-2])
    energy = np.pad(np.sqrt(lam * values.clip(0))[:, None] * vectors.T, [(0, 0), (0, 2)])
    return np.vstack([fitted, energy]), np.append(y, 0 * y), rows
