"""No test may depend on how long the tests before it took."""

import pytest

from splines._stage import kernels


@pytest.fixture(autouse=True)
def unpaid_kernels(monkeypatch):
    monkeypatch.setattr(kernels, "charge", lambda *_: None)
