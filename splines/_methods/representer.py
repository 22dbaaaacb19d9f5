"""Problem 2 of Nagahara and Martin: the spline as a semi-infinite QP of the core."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from sip import (
    ConvergenceError,
    Guarantee,
    Result,
    SemiInfiniteQP,
    SIPError,
    solve_exchange,
)

from .._base.arrays import Floats
from .._base.tolerances import BACKEND_ROUNDING, TINY
from .._base.words import words
from .._certify.verdict import Verdict, judged, unlabelled
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._model.statement import Statement
from .._spline.spline import Spline
from .representer_basis import RepresenterBasis
from .representer_family import families_for, implied_rows

_WORST_CONDITION = 1e11


class Formulation:
    """A spline in the paper's subspace, ready for either solver of `sip`; see `formulate`.

    Attributes
    ----------
    problem : sip.SemiInfiniteQP
        Its unknowns are ``theta = (eta, x0)``, with one eta for each distinct t of each output.
    constant : float
        The paper's cost J less the problem's objective.
    mu : float
        A proved Lipschitz constant of the constraints' rows, in the 1-norm.

    Examples
    --------
    >>> form = formulate([1, 2, 3, 4], [1.0, 2.1, 1.9, 3.5], shape="increasing", lam=0.01)
    >>> form.problem.q.shape
    (6,)
    """

    def __init__(self, problem: Problem, lam: Floats) -> None:
        self._lam, self._basis = lam, RepresenterBasis(problem)
        self._R, self._d, rest = self._basis.least_squares(lam)
        _check_condition(self._R)
        self.constant = float(self._d @ self._d / 2 + rest)
        statement = problem.implied
        self._families = [f for limit in statement.limits for f in families_for(self._basis, limit)]
        self.mu = max((family.slope_bounds[0] or 0.0 for family in self._families), default=0.0)
        self._equalities: dict[str, Any] = {}
        if statement.pins:
            knots, to_scaled = self._basis.scaled_knots, problem.frame.scaled_time
            rows = [
                self._basis.at_knots(pin.signal, np.searchsorted(knots, to_scaled(pin.t)))
                for pin in statement.pins
            ]
            values = np.concatenate([pin.value for pin in statement.pins])
            self._equalities = {"A": np.vstack(rows), "b": values}
        limits = statement.limits if statement.pins else ()
        implied = [row for x in limits for row in implied_rows(self._basis, x, **self._equalities)]
        slopes = {"G": np.array(implied)[:, :-1], "h": np.array(implied)[:, -1]} if implied else {}
        self.problem = SemiInfiniteQP.from_least_squares(
            self._R, self._d, self._families, **self._equalities, **slopes
        )

    def spline(self, result: Result) -> Spline:
        """The curve of a solver's result. It is labelled proved only if its own proof holds too."""
        if not isinstance(result, Result) or result.theta.shape != (self._basis.size,):
            raise ValueError("result must come from solving this formulation's problem.")
        return self._spline(result, result.guarantee is not Guarantee.NONE)

    def solve_at_samples(self, *, backend: str | None = None) -> Spline:
        """The conventional method: impose the limits only at the data and the domain's ends."""
        statement = self._basis.problem.statement
        samples = self._basis.knots[np.concatenate([[0, -1], *self._basis.data_knots])]
        samples = np.union1d(samples, statement.domain)
        G, h = [np.empty((0, self._basis.size))], [np.empty(0)]
        for family in self._families:
            t = samples[(samples >= family.domain[0]) & (samples <= family.domain[1])]
            G.append(family._rows_at(t))
            h.append(family._levels_at(t))
        finite = SemiInfiniteQP.from_least_squares(
            self._R, self._d, [], G=np.vstack(G), h=np.concatenate(h), **self._equalities
        )
        return self._spline(solve_exchange(finite, backend=backend), trusted=False)

    def _spline(self, result: Result, trusted: bool) -> Spline:
        verdict = self._judged(result, self._basis.problem)
        return Spline._of(verdict if trusted else unlabelled(verdict), self._lam)

    def _judged(self, result: Result, problem: Problem) -> Verdict:
        trajectory = self._basis.trajectory(result.theta)
        return judged(problem, trajectory, self._lam, result.lower_bound + self.constant)


def fit_in_subspace(problem: Problem, lam: Floats, settings: Settings) -> Spline:
    """Solve by exchange, and keep the promises of `fit` or raise."""
    frame, tol = problem.frame, settings.tol
    at_rest = replace(frame, offset=0 * frame.offset)
    form = Formulation(
        replace(problem, statement=_without(problem.statement, frame.offset), frame=at_rest), lam
    )
    advice = words(
        "The representer basis may be too small or too ill-conditioned; use <<basis='full'>>."
    )
    seconds = max(settings.deadline - time.perf_counter(), TINY)
    try:
        result = solve_exchange(
            form.problem,
            tol=tol / 2,
            backend=settings.backend.name,
            backend_options=settings.backend.options,
            time_limit=seconds,
        )
        verdict = form._judged(result, problem)
    except SIPError as error:
        error.best = (
            None if error.best is None else Spline._of(form._judged(error.best, problem), lam)
        )
        error.args = (words("{} {}", str(error), advice),)
        raise
    # The core's objective leaves out a constant of the data's size, and has its rounding.
    if not replace(verdict, floor=BACKEND_ROUNDING * problem.cost_scale / tol).meets(tol):
        message = words("Rounding defeated the proof or the gap. {}", advice)
        raise ConvergenceError(message, Spline._of(verdict, lam))
    return Spline._of(verdict, lam)


def _without(statement: Statement, rest: Floats) -> Statement:
    """The same problem less a constant free response, whose size would cost digits."""
    system, data = statement.system, statement.data
    return replace(
        statement,
        data=replace(data, y=data.y - system.C @ rest[: system.states]),
        limits=tuple(
            replace(x, level=x.level.rescaled(0.0, 1.0, float(x.signal @ rest), 1.0))
            for x in statement.limits
        ),
        pins=tuple(replace(pin, value=pin.value - pin.signal @ rest) for pin in statement.pins),
    )


def _check_condition(R: Floats) -> None:
    sizes = np.linalg.norm(R, axis=0)
    used = sizes > 0  # a datum at the very start has no representer
    condition = np.linalg.cond(R[:, used] / sizes[used]) if np.isfinite(sizes).all() else np.inf
    if condition > _WORST_CONDITION:
        message = words(
            "The representer basis has run out of digits (condition number {:.0e}); "
            "use <<fit with basis='full'>>.",
            condition,
        )
        raise ConvergenceError(message)
