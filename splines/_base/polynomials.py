"""Fixed matrices and small operations for polynomials on [0, 1], in ascending powers."""

from functools import cache
from math import comb, factorial, prod, sqrt

import numpy as np

from sip.toolkit import from_power, upper_bound

from .arrays import Floats
from .tolerances import EPS


@cache
def legendre(degree: int) -> Floats:
    """Row j: the powers of the orthonormal Legendre polynomial of degree j."""
    span = range(degree + 1)
    return np.array(
        [
            [sqrt(2 * j + 1) * (-1) ** (i + j) * comb(j, i) * comb(i + j, i) for i in span]
            for j in span
        ]
    )


@cache
def power_to_legendre(degree: int) -> Floats:
    """Row i: the Legendre coefficients of s^i."""
    span = range(degree + 1)
    return np.array(
        [
            [sqrt(2 * j + 1) * comb(i, j) / ((i + 1) * comb(i + j + 1, j)) for j in span]
            for i in span
        ]
    )


@cache
def bump_means(bumps: int, degree: int) -> Floats:
    """Row j: the mean of each power under the j-th of ``bumps`` Bernstein densities."""
    return np.array(
        [
            [prod((j + 1 + r) / (bumps + 1 + r) for r in range(i)) for i in range(degree + 1)]
            for j in range(bumps)
        ]
    ).reshape(bumps, degree + 1)


@cache
def readings(count: int, degree: int, at_points: bool) -> Floats:
    """`bump_means`, or else the value of each power at evenly spaced points from 0 to 1."""
    if not at_points:
        return bump_means(count, degree)
    return np.vander(np.linspace(0, 1, count), degree + 1, increasing=True)


@cache
def bump_densities(bumps: int) -> Floats:
    """Row j: the powers of the j-th Bernstein density, which is nonnegative with integral 1."""
    top = bumps - 1
    return np.array(
        [
            [bumps * (-1.0) ** (i - j) * comb(top, i) * comb(i, j) for i in range(bumps)]
            for j in range(bumps)
        ]
    ).reshape(bumps, bumps)


@cache
def legendre_products(degree: int, rows: int, columns: int) -> Floats:
    """Entry [i, a, b]: the integral of s^i times the Legendre polynomials a and b."""
    nodes, weights = np.polynomial.legendre.leggauss((degree + rows + columns) // 2 + 1)
    most = max(rows, columns)
    values = np.polynomial.legendre.legvander(nodes, most - 1) * np.sqrt(2 * np.arange(most) + 1)
    powers = np.vander((nodes + 1) / 2, degree + 1, increasing=True) * weights[:, None] / 2
    return np.asarray(np.einsum("ni,na,nb->iab", powers, values[:, :rows], values[:, :columns]))


@cache
def power_products(first: int, second: int) -> Floats:
    """Entry [i, j]: the integral of s^(i + j), for two degrees."""
    return 1.0 / (np.arange(first + 1)[:, None] + np.arange(second + 1) + 1)


def least_values(coefficients: Floats) -> Floats:
    """A lower bound on each polynomial (k, d + 1): for a positive one, about half its least."""
    samples = np.vander(np.linspace(0, 1, 4 * coefficients.shape[1]), coefficients.shape[1], True)
    target = -(coefficients @ samples.T).min(axis=1) / 2
    least = -upper_bound(from_power(-coefficients), target)
    if (dips := least <= 0).any():  # the samples missed the lowest part
        least[dips] = -upper_bound(from_power(-coefficients[dips]), EPS * target[dips])
    return least


@cache
def factorials(count: int) -> Floats:
    return np.array([float(factorial(i)) for i in range(count)])


def shift(coefficients: Floats, origin: Floats, scale: Floats) -> Floats:
    """The coefficients (k, d + 1) of ``p(origin + scale * s)``, row by row."""
    shifted = np.array(coefficients.T)
    degree = len(shifted) - 1
    for done in range(degree):
        for i in range(degree - 1, done - 1, -1):
            shifted[i] += origin * shifted[i + 1]
    return shifted.T * np.vander(scale, degree + 1, increasing=True)


def differentiate(coefficients: Floats) -> Floats:
    """The derivative of polynomials (k, d + 1, ...); a constant keeps one coefficient."""
    if coefficients.shape[1] == 1:
        return np.zeros_like(coefficients)
    powers = np.arange(1.0, coefficients.shape[1])
    return coefficients[:, 1:] * powers.reshape(-1, *[1] * (coefficients.ndim - 2))


def horner(coefficients: Floats, cell: np.ndarray, position: Floats) -> Floats:
    """Evaluate polynomials (k, d + 1, ...) at one position (m,) in each listed cell (m,)."""
    position = position.reshape(-1, *[1] * (coefficients.ndim - 2))
    values = coefficients[:, -1].take(cell, axis=0)
    for power in range(coefficients.shape[1] - 2, -1, -1):
        values *= position
        values += coefficients[:, power].take(cell, axis=0)
    return values


@cache
def power_to_bernstein(degree: int) -> Floats:
    """The read-only ``M`` with ``bernstein = M @ ascending_powers``."""
    matrix = np.ascontiguousarray(from_power(np.eye(degree + 1)).T)
    matrix.flags.writeable = False
    return matrix
