"""What each backend calls its tolerances and limits, and what it needs of a QP.

The names are those of each solver's own settings. A backend without an entry runs on its defaults.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

LP_TOL = 1e-10  # the tightest that HiGHS accepts; it silently ignores less

PLAIN, CONDENSED = "as they are", "eliminated"

_LEAST_SECONDS = 1e-3  # a limit of zero means none to some backends
_NEWTON_STEPS = 150  # an interior-point method that needs more will not arrive


class Entry(NamedTuple):
    """One backend. Names of options are separated by spaces."""

    absolute: str = ""  # options that take the tolerance
    relative: str = ""  # and those that take it relative to the size of the terms
    finest: float = 0.0  # asking for less than this gains nothing
    seconds: str = ""
    # Its limits on iterations, given the number of pivots that an active-set method may take.
    steps: Callable[[int], dict[str, int]] = lambda _: {}
    # Without such limits, the seconds that any call is given: an unknown one may compile first.
    start_up: float = 10.0
    fixed: Mapping[str, Any] = {}
    sparse_only: bool = False
    needs_rows: bool = False  # without any, its wrapper falls back on an unreliable LSQR
    definite: bool = False  # it refuses a singular P
    fragile: bool = False  # it can abort the process on a QP whose rows nearly conflict
    forms: tuple[str, ...] = (PLAIN, CONDENSED)  # in which to offer it equalities, in turn
    ignores: Callable[[str, Any], bool] = lambda *_: False  # an option, without a word

    def options(self, absolute: float, relative: float, seconds: float) -> dict[str, Any]:
        """Return its options for those tolerances and that time."""
        limit = {self.seconds: max(seconds, _LEAST_SECONDS)} if self.seconds else {}
        return (
            dict.fromkeys(self.absolute.split(), absolute)
            | dict.fromkeys(self.relative.split(), relative)
            | dict(self.fixed)
            | (limit if np.isfinite(seconds) else {})
        )


def _piqp_ignores(name: str, value: Any) -> bool:
    return name != "backend" and not hasattr(import_module("piqp").DenseSolver().settings, name)


def _qpalm_ignores(name: str, value: Any) -> bool:
    return not hasattr(import_module("qpalm").Settings(), name)


def _highs_ignores(name: str, value: Any) -> bool:
    highs = (highspy := import_module("highspy")).Highs()
    highs.silent()
    return name != "verbose" and highs.setOptionValue(name, value) == highspy.HighsStatus.kError


def _cvxopt_ignores(name: str, value: Any) -> bool:
    known = "abstol reltol feastol maxiters refinement kktreg use_correction debug verbose"
    return name not in known.split()


ENTRIES = {
    "piqp": Entry(
        "eps_abs eps_duality_gap_abs",
        "eps_rel eps_duality_gap_rel",
        steps=lambda _: {"max_iter": _NEWTON_STEPS},
        forms=(PLAIN,),
        ignores=_piqp_ignores,
    ),
    "highs": Entry(
        "primal_feasibility_tolerance dual_feasibility_tolerance",
        finest=LP_TOL,
        seconds="time_limit",
        steps=lambda n: {"qp_iteration_limit": n, "simplex_iteration_limit": 10 * n},
        # By default it drops entries below 1e-9, and adds 1e-7 to the diagonal of P.
        fixed={"small_matrix_value": 1e-12, "qp_regularization_value": LP_TOL},
        sparse_only=True,
        fragile=True,  # 1.16 prints "error" on nearly singular bases, and may then corrupt the heap
        ignores=_highs_ignores,
    ),
    "daqp": Entry(
        "primal_tol eta_prox",
        seconds="time_limit",
        steps=lambda n: {"iter_limit": n},
        forms=(CONDENSED,),
    ),
    "clarabel": Entry(
        "tol_feas tol_gap_abs",
        "tol_gap_rel",
        seconds="time_limit",
        steps=lambda _: {"max_iter": _NEWTON_STEPS},
        sparse_only=True,
        needs_rows=True,
        forms=(PLAIN,),
    ),
    "osqp": Entry(
        "eps_abs",
        "eps_rel",
        finest=1e-8,
        seconds="time_limit",
        steps=lambda n: {"max_iter": 2 * n},
        sparse_only=True,
    ),
    "proxqp": Entry(
        "eps_abs eps_duality_gap_abs",
        "eps_rel eps_duality_gap_rel",
        finest=1e-10,
        steps=lambda _: {"max_iter": 50},  # outer ones, each of up to 1,500 Newton steps
        fixed={"check_duality_gap": True},
    ),
    "scs": Entry(
        "eps_abs",
        "eps_rel",
        finest=1e-8,
        seconds="time_limit_secs",
        steps=lambda n: {"max_iters": 2 * n},
        needs_rows=True,
    ),
    "ecos": Entry(
        "feastol abstol",
        "reltol",
        steps=lambda _: {"max_iters": _NEWTON_STEPS},
        definite=True,
        forms=(CONDENSED,),
    ),
    "qpalm": Entry(
        "eps_abs",
        "eps_rel",
        finest=1e-10,
        seconds="time_limit",
        steps=lambda n: {"max_iter": n},
        fixed={"eps_prim_inf": 1e-12},  # at 1e-5 it calls LPs with close rows infeasible
        ignores=_qpalm_ignores,
    ),
    "cvxopt": Entry(
        "feastol abstol",
        "reltol",
        finest=1e-10,
        steps=lambda _: {"maxiters": _NEWTON_STEPS},
        forms=(CONDENSED,),
        ignores=_cvxopt_ignores,
    ),
    # It has no settings, and on nearly parallel rows it can cycle without end.
    "quadprog": Entry(start_up=1.0, definite=True, forms=(CONDENSED,)),
}


def entry(name: str) -> Entry:
    """Return a backend's entry, or the empty one."""
    return ENTRIES.get(name, Entry())
