"""Whitening by a triangular factor, and where it declines."""

import numpy as np

from sip._core.linalg import whitener


def test_columns_become_orthonormal():
    matrix = np.random.default_rng(0).normal(size=(30, 6))
    white = matrix @ whitener(matrix, 1e6)
    assert np.abs(white.T @ white - np.eye(6)).max() < 1e-13


def test_columns_that_are_nearly_alike_are_declined():
    assert whitener(np.vander(np.linspace(0, 1, 30), 14), 1e6) is None
    assert whitener(np.ones((2, 3)), 1e6) is None
    assert whitener(np.zeros((3, 2)), 1e6) is None
