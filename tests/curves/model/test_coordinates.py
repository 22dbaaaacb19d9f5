"""How a system is written down changes nothing."""

import numpy as np
import pytest
from oracles import DATA, phase_variables
from scipy.linalg import block_diag
from scipy.signal import ss2tf

import splines
from splines import Bound, Equal

SYSTEMS = {
    "resonant": ([1], [1, 5, 900, 4500], 1.0),
    "long chain": ([1], [1, 0, 0, 0, 0, 0], 300.0),
    "brief chain": ([1], [1, 0, 0, 0], 1e-3),
    "with a zero": ([1, -2], [1, 30, 0, 0], 2.0),
}


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_rotated_fit(name, seed, tmp_path):
    num, den, length = SYSTEMS[name]
    A, B, C = phase_variables(num, den)
    Q, t = rotation(len(A), seed), np.linspace(0, length, 20)
    options = {"shape": ["increasing", "concave"], "lam": 1e-8 * length ** (2 * len(A) - 1)}
    plain, turned = (
        splines.fit(t, np.sin(3 * t / length), system=system, **options)
        for system in ((A, B, C), (Q @ A @ Q.T, Q @ B, C @ Q.T))
    )
    assert turned.cost == pytest.approx(plain.cost, rel=2e-6)
    size = np.abs(plain.state(t)).max()
    np.testing.assert_allclose(turned.state(t) @ Q, plain.state(t), atol=1e-2 * size)
    turned.save(tmp_path / "curve.json")
    assert (splines.load(tmp_path / "curve.json").state(t) == turned.state(t)).all()


def rotated_plan(Q):
    A, B, C = (block_diag(m, m) for m in phase_variables([1], [1, 0, 0, 0]))
    limits = [Equal(50, [1, 2]), Bound(upper=0.05, state=Q[:, 4]), Bound(upper=9, state=0)]
    system, x0 = (Q @ A @ Q.T, Q @ B, C @ Q.T), Q @ [0.1, 0.01, 0, 0, 0, 0]
    return splines.plan(system, domain=(0, 50), x0=x0, constraints=limits), x0


def test_states_and_x0_stay_the_users():
    Q, t = rotation(6), np.linspace(0, 50, 501)
    (turned, x0), (plain, _) = rotated_plan(Q), rotated_plan(np.eye(6))
    assert turned.cost == pytest.approx(plain.cost, rel=2e-6)
    np.testing.assert_allclose(turned.state(0), x0, atol=1e-12)
    assert (turned.state(t) @ Q[:, 4]).max() == pytest.approx(0.05, abs=1e-7)


def test_format_2_still_opens():
    saved, t = splines.load(DATA / "format_v2_rotated.json"), np.linspace(0, 50, 11)
    np.testing.assert_allclose(saved.state(t), rotated_plan(rotation(6))[0].state(t), atol=1e-4)


@pytest.mark.parametrize("den", [[1, 0.7, 0.3], [1, 0, 0], [1, 40, 900, 0]])
@pytest.mark.parametrize("gain", [1.0, 1e-2])
def test_rounding_in_a_numerator(den, gain):
    A, B, C = phase_variables([gain], den)
    Q, t = rotation(len(A)), np.linspace(0, 3, 12)
    converted = ss2tf(Q @ A @ Q.T, Q @ B, C @ Q.T, [[0]])
    meant, given = (
        splines.fit(t, t**2, shape="convex", system=system, lam=0.1 * gain**2)
        for system in (([gain], den), converted)
    )
    assert given.cost == pytest.approx(meant.cost, rel=1e-5, abs=1e-12)


def test_a_small_but_real_term_is_kept():
    with pytest.raises(ValueError, match="relative degree"):
        splines.fit(range(5), range(5), shape="convex", system=([1e-25, 1e-20], [1, 1, 0]))


@pytest.mark.parametrize("length", [3e16, 1e9, 1e-8, 1e-30])
@pytest.mark.parametrize("pole", [0, 3, 100])
def test_to_ppoly_is_right_or_says_why_not(length, pole):
    s = np.linspace(0, 1, 30)
    curve = splines.fit(s * length, np.sin(5 * s), system=([1], [1, pole / length, 0]))
    try:
        pieces = curve.to_ppoly()
    except ValueError as error:
        assert pole and length != 1e9 and "unit" in str(error)
    else:
        t = np.linspace(0.01, 0.99, 50) * length
        np.testing.assert_allclose(pieces(t), curve(t), atol=1e-12)
