"""What a Hessian learns from one step."""

from dataclasses import replace

import numpy as np
import pytest

from sip._methods.curvature import Hessian, corrected, weighted
from sip._methods.rows import Anchor, Rows

Z = np.array([3.0])


def tangent(slope, u, rough=False):
    rows = Rows.new(np.array([slope], float), np.zeros(1), 0, np.zeros((1, 1)))
    anchor = Anchor(np.array(u, float), np.array(u, float), np.ones(2), rough)
    return replace(rows, moving=np.ones(1, bool), anchor=np.array([anchor]))


def after(hessian, true, step, rough=False):
    """The Hessians after a step on a quadratic g with the ``true`` one."""
    slope = np.array([1.0, 2.0])
    before, now = tangent(slope, [0, 0]), tangent(slope + true @ step, step, rough)
    return corrected({0: hessian}, before, now, Z)


def test_a_step_along_a_flat_direction_removes_the_error_of_sampling():
    true = np.diag([1.0, 0.0])
    (learnt,) = after(Hessian(true + np.diag([0, 1e-5]), fresh=False), true, [0, 1]).values()
    assert learnt.matrix == pytest.approx(true, abs=1e-15)


def test_a_stale_hessian_is_dropped():
    assert not after(Hessian(np.eye(2), fresh=False), 5 * np.eye(2), [1, 0])


def test_one_that_fails_on_its_first_step_is_corrected_instead():
    """Sampling again would give no better one, as where Newton's steps cross the tip of a cone."""
    (learnt,) = after(Hessian(np.eye(2)), 5 * np.eye(2), [1, 0]).values()
    assert learnt.matrix == pytest.approx(np.diag([5, 1])) and not learnt.fresh


def test_an_error_across_the_step_gives_no_huge_update():
    true = np.array([[1.0001, 0.1], [0.1, 1]])
    (learnt,) = after(Hessian(np.eye(2), fresh=False), true, [1, 0]).values()
    assert learnt.matrix == pytest.approx(np.eye(2))


def test_rough_and_accurate_tangents_are_not_compared():
    assert after(Hessian(np.eye(2), fresh=False), 5 * np.eye(2), [1, 0], rough=True)


def test_multipliers_weigh_a_hessian_without_a_new_sample():
    total = weighted({0: Hessian(np.eye(2))}, tangent([1, 2], [0, 0]), Z)
    assert total == pytest.approx(3 * np.eye(2))
