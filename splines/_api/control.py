"""Predictive control: a plan from each measured state, prepared once."""

import copy
import time
from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from sip import InfeasibleError

from .._base.arrays import as_finite
from .._base.caches import altered
from .._base.words import refusal, term, words
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._model.axis import Axis, ShiftedAxis
from .._model.data import Data
from .._model.holding import with_hold
from .._model.horizon import Horizon
from .._model.running import Weights, as_state
from .._model.stating import as_list, state_problem
from .._model.terms import Term
from .._search.receding import Memory, solve_step
from .._spline.spline import Spline
from .plan import planning_system


class Controller:
    """A predictive controller, whose limits hold between the samples too.

    Each `step` solves what `plan` would from the measured state, over the next ``horizon``, with
    the same proof and ``tol``. It starts from what the last step found, which only saves time.

    Parameters
    ----------
    system
        As in `fit`, with n states and p inputs.
    horizon : float
        How far ahead each step plans.
    constraints : list of Bound, Equal, Integral and Norm
        Windows, moving limits and the times of an `Equal` are in absolute time, and count while
        they lie ahead within the horizon. An `Integral` is over each horizon. Make limits on states
        ``soft`` if noise can take the state past them.
    Q, R, Q_end, reference, fuel, drift
        As in `plan`. A reference that moves is in absolute time.
    hold : float, optional
        The sample period. Each plan's input is then constant over periods of that length.
    backend, backend_options, tol
        As in `fit`.
    time_limit : float, optional
        In seconds, for each step.

    Raises
    ------
    ValueError
        For bad input.

    Examples
    --------
    >>> from splines import Bound
    >>> limits = [Bound(-1, 1, input=0), Bound(upper=0.5, nu=1, soft=100)]
    >>> mass = [1], [1, 0, 0]
    >>> controller = Controller(mass, horizon=3, constraints=limits, Q=1, R=0.1, hold=0.1)
    >>> path = controller.step([-2.0, 0.0], t=5.0)
    >>> round(float(path.control(5.0)), 6), path.state(5.1).round(6).tolist()
    (1.0, [-1.995, 0.1])
    """

    def __init__(
        self,
        system: Any,
        *,
        horizon: float,
        constraints: Any = (),
        Q: Any = None,
        R: Any = None,
        Q_end: Any = None,
        reference: Any = None,
        fuel: Any = None,
        drift: Any = None,
        hold: float | None = None,
        backend: str | None = None,
        backend_options: Mapping[str, Any] | None = None,
        tol: float = 1e-6,
        time_limit: float | None = None,
    ) -> None:
        self._settings = Settings.checked(backend, tol, time_limit, backend_options)
        if (length := _as_number(horizon, "horizon")) <= 0:
            raise refusal("<<horizon>> must be a positive length of time, not {!r}.", horizon)
        system, domain = planning_system(system, length, drift), (0.0, length)
        weights = Weights.checked(system, Q, R, Q_end, fuel)
        bare = state_problem(system, Data.none(system.outputs), Axis(), domain=domain)
        Scaled.unchecked(bare).check_rate()
        bare = with_hold(bare, hold)
        self._horizon = Horizon.of(bare, weights, copy.deepcopy(as_list(constraints)))
        self._reference = copy.deepcopy(reference)
        self._steady: tuple[Any, tuple[Term, ...]] | None = None
        if callable(reference):
            weights.check_moving(reference)
        else:
            self._terms_for(None, 0.0)
        self._memory: Memory | None = None

    def step(self, x: Any, t: float = 0.0, *, reference: Any = None) -> Spline:
        """Plan from the state x at the time t.

        Parameters
        ----------
        x : array_like, shape (n,)
        t : float
        reference : array_like of shape (n,), or piecewise polynomial, optional
            For this step, in place of the controller's own.

        Returns
        -------
        Spline
            On ``(t, t + horizon)``. With ``hold``, ``control(t)`` is the input to apply.

        Raises
        ------
        ValueError
            For bad input.
        sip.InfeasibleError
            If no input keeps the hard limits from this state.
        sip.ConvergenceError
            If the proof or the gap is out of reach, or time ran out; ``best`` is the last plan.

        Notes
        -----
        An error leaves the controller as it was, so the next step may be taken as usual.
        """
        settings, bare = altered(self._settings, "", began=time.perf_counter()), self._horizon.bare
        state, t = as_state(x, bare.system, "x"), _as_number(t, "t")
        step = self._horizon.step(state, t, self._terms_for(reference, t))
        try:
            verdict, self._memory = solve_step(step, self._memory, settings)
        except InfeasibleError as error:
            error.conflict = tuple((name, when + t) for name, when in error.conflict)
            error.args = (
                words("{} A <<Bound>> that noise can break should be soft.", error.args[0]),
            )
            raise
        return Spline._of(verdict)

    def _terms_for(self, reference: Any, t: float) -> tuple[Term, ...]:
        """Those of a constant reference are kept, since a step is quicker with the last one's."""
        weights, domain = self._horizon.weights, self._horizon.bare.domain
        if callable(reference := self._reference if reference is None else reference):
            return weights.terms(reference, domain, ShiftedAxis(shift=t))
        state = None if reference is None else as_finite(reference, "reference").tolist()
        if (steady := self._steady) is None or steady[0] != state:
            self._steady = steady = state, weights.terms(state, domain, Axis())
        return steady[1]

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts cold."""
        return vars(self) | {"_memory": None}


def _as_number(given: Any, name: str) -> float:
    if isinstance(given, float) and isfinite(given):
        return float(given)
    if isinstance(given, bool | str) or np.ndim(number := as_finite(given, name)):
        raise refusal("{} must be one number, not {!r}.", term(name), given)
    return float(number)
