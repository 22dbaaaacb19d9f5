"""Whether the data and the equalities determine the free initial state."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

from .._base.arrays import Floats
from .._base.tolerances import TINY
from .._base.words import refusal
from .._model.system import LinearSystem, krylov_basis

_UNSEEN = 1e-9  # of a free response's own size
_FADES = 12.0  # a mode that falls by this many e-folds over the span can die before it is seen


class Unseen(NamedTuple):
    """Directions of x0, as rows (k, n), that no datum or equality sees."""

    unwatched_fading: Floats  # fast modes that die before anything sees them
    watched_fading: Floats  # those that only limits see
    loose: Floats  # lasting ones that only limits see


def unseen_directions(
    system: LinearSystem,
    poles: np.ndarray,
    observed: list[tuple[Floats, Floats]],
    pinned: tuple[Floats, Floats],
    watched: list[tuple[Floats, Floats]],
) -> Unseen:
    """Sort the unseen directions, and refuse the problem if a lasting one is wholly free.

    Parameters
    ----------
    observed : list of (times (m,), row (n,))
    pinned : times (k,) and rows (k, n)
    watched : list of (window (2,), signal (n + p,))
    """
    n = system.states
    nothing = Unseen(*np.empty((3, 0, n)))
    if system.is_one_chain and any(len(tau) >= n and not row[1:].any() for tau, row in observed):
        return nothing  # n points fix a polynomial of degree n - 1
    samples = [(_spread(tau, n), row) for tau, row in observed]
    tau, rows = pinned
    if not _null_space(rows[tau == 0]).size:
        return nothing
    if len(tau) > 16 * n:
        kinds, kind = np.unique(rows, axis=0, return_inverse=True)
        kind = kind.ravel()  # NumPy 2.0.0 gives a column
        samples += [(_spread(np.unique(tau[kind == i]), n), row) for i, row in enumerate(kinds)]
    else:
        samples += [(tau[i : i + 1], rows[i]) for i in range(len(tau))]
    modes = _FreeResponses(system.A, poles)
    seen = modes.sampled(samples)
    if not _null_space(seen).size:
        return nothing
    enough = sum(len(tau) for tau, _ in samples) >= n
    fading = _null_space(np.vstack([seen, modes.lasting])) if enough else np.empty((0, n))
    loose = _null_space(np.vstack([seen, fading]))
    limits = modes.sampled([(np.linspace(a, b, 2 * n + 1), row[:n]) for (a, b), row in watched])
    if _null_space(np.vstack([seen, fading, limits])).size:
        raise undetermined(system, np.vstack([system.C, rows]), len(loose))
    unwatched = _null_space(limits @ fading.T) @ fading if fading.size else fading
    noticed = _null_space(unwatched @ fading.T) @ fading if fading.size else fading
    return Unseen(*(part @ modes.basis.T for part in (unwatched, noticed, loose)))


class _FreeResponses:
    """A basis of free responses, none of which overflows: growing ones are scaled by their end."""

    def __init__(self, A: Floats, poles: np.ndarray) -> None:
        self.blocks = []
        cuts = [-np.inf, _clear_of(poles.real, -_FADES), _clear_of(poles.real, 5.0), np.inf]
        for low, high, anchor in zip(cuts, cuts[1:], (0.0, 0.0, 1.0), strict=False):
            form, vectors, count = schur(A, sort=lambda re, _, a=low, b=high: a <= re < b)
            self.blocks.append((form[:count, :count], vectors[:, :count], anchor))
        self.basis = np.hstack([vectors for _, vectors, _ in self.blocks])
        self.lasting = np.eye(len(A))[len(self.blocks[0][0]) :]

    def sampled(self, samples: list[tuple[Floats, Floats]]) -> Floats:
        """What each sample (k,) sees of each response (n,)."""
        tau = np.concatenate([np.empty(0), *(times for times, _ in samples)])
        if not tau.size:
            return np.empty((0, len(self.basis)))
        rows = np.repeat([row for _, row in samples], [len(t) for t, _ in samples], axis=0)
        rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), TINY)
        times, index = np.unique(tau, return_inverse=True)
        columns = [
            np.einsum(
                "ki,kij->kj", rows @ vectors, expm((times - anchor)[:, None, None] * form)[index]
            )
            for form, vectors, anchor in self.blocks
            if form.size
        ]
        return np.hstack(columns)


def _clear_of(values: Floats, cut: float) -> float:
    """A number near ``cut`` that splits no cluster of values."""
    candidates = cut + np.linspace(-2, 2, 9)
    return float(candidates[np.abs(candidates[:, None] - values).min(axis=1).argmax()])


def _spread(tau: Floats, n: int) -> Floats:
    """A few times: both ends, for modes that fade or grow, and an irregular spread between."""
    if len(tau) <= 4 * n + 4:
        return tau
    between = (np.arange(1, 2 * n + 5) * 0.6180339887 % 1 * len(tau)).astype(int)
    return np.concatenate([tau[:n], tau[between], tau[-n:]])


def _null_space(matrix: Floats) -> Floats:
    """Rows that span the directions which ``matrix`` all but ignores."""
    n = matrix.shape[1]
    # Large columns are scaled down, but small ones not up: their smallness is the point.
    sizes = np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1.0)
    _, strengths, right = np.linalg.svd(np.vstack([matrix / sizes, np.zeros((n, n))]), False)
    null = right[strengths < _UNSEEN] / sizes
    return np.linalg.qr(null.T)[0].T if null.size else null


def undetermined(system: LinearSystem, seen_rows: Floats, free: int) -> ValueError:
    """The error for ``free`` directions of x0 that these rows (k, n) on the state do not fix."""
    visible, _ = krylov_basis(system.A.T, seen_rows.T)
    if hidden := system.states - visible.shape[1]:
        return refusal(
            "<<system>> is unobservable: {} of its {} states never reach an output, so nothing "
            "can fix x0. Remove them<<, or pass x0>>.",
            hidden,
            system.states,
        )
    return refusal(
        "Too few points to fix <<x0>>: the data in t and the equalities leave {} of the system's "
        "{} initial states free. Add points at other t for every output, add <<Equal "
        "constraints>>, use a system of lower order<<, or pass x0>>.",
        free,
        system.states,
    )
