"""How well the data and the equalities determine a free first state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

from .._base.arrays import Floats
from .._base.tolerances import EPS, ROUNDING, TINY
from .._curve.frame import Frame
from .._model.envelope import Envelope
from .._model.functionals import Functionals
from .._model.system import LinearSystem, krylov_basis

_UNSEEN = 1e-9  # of a free response's own size
_GROWS = 5.0  # e-folds over the span: a mode that rises by so many is sized at its end
_FADES = 12.0  # a mode that falls by this many e-folds over the span can die before it is seen


class Sample(NamedTuple):
    """A row on the state, seen at increasing times or else through some functionals."""

    row: Floats
    tau: Floats
    functionals: Functionals | None = None


class Unseen(NamedTuple):
    """Directions of the first state, as rows (k, n), that no datum or equality fixes."""

    resting: Floats  # fast modes that have died before anything could tell them apart
    faded: Floats  # such modes that a limit sees
    weak: Floats  # those that are seen, but faintly; each is as long as the data could make it
    loose: Floats  # lasting ones that only limits see
    free: int = 0  # how many lasting ones there are, if one of them is seen by nothing at all


@dataclass(frozen=True, eq=False)
class FirstState:
    """``pinned`` holds times (k,) and rows (k, n). Limits are ``watched``, or in ``envelopes``."""

    system: LinearSystem
    frame: Frame
    seen: list[Sample]
    pinned: tuple[Floats, Floats]
    watched: list[Sample]
    envelopes: list[Envelope]

    @cached_property
    def poles(self) -> np.ndarray:
        system = self.system
        return np.zeros(system.states) if system.is_one_chain else np.linalg.eigvals(system.A)

    @cached_property
    def unseen(self) -> Unseen:
        n, (tau, rows) = self.system.states, self.pinned
        none = np.empty((0, n))
        if self.system.is_one_chain and any(
            len(x.tau) >= n and not x.row[1:].any() and x.functionals is None for x in self.seen
        ):
            return Unseen(none, none, none, none)  # n points fix a polynomial of degree n - 1
        if not _null_space(_unit(rows[tau == 0])).size:
            return Unseen(none, none, none, none)
        kinds, kind = np.unique(_unit(rows), axis=0, return_inverse=True)
        pins = [Sample(row, np.unique(tau[kind.ravel() == i])) for i, row in enumerate(kinds)]
        first, seen = self._sampled([*self.seen, *pins])
        if not _null_space(seen).size:
            return Unseen(none, none, none, none)
        basis = np.hstack([vectors for _, vectors, _ in self._blocks])
        lasting = np.eye(n)[len(self._blocks[0][0]) :]
        fading = _null_space(np.vstack([seen, lasting])) if len(seen) >= n else none
        loose = _null_space(np.vstack([seen, fading]))
        limits = self._sampled(self._limits())[1]
        if _null_space(np.vstack([seen, fading, limits])).size:
            return Unseen(none, none, none, none, len(loose))
        dead = self._dead(first, seen) if fading.size else none
        weak = _null_space(dead @ fading.T, 0.5) @ fading if fading.size else none
        weak /= np.linalg.norm(weak @ seen.T, axis=1, keepdims=True).clip(EPS**2)
        resting = _null_space(limits @ dead.T) @ dead if dead.size else none
        faded = _null_space(resting @ dead.T) @ dead if dead.size else none
        return Unseen(resting @ basis.T, faded @ basis.T, weak @ basis.T, loose @ basis.T)

    def reach(self, knots: Floats) -> Floats | float:
        """How far the directions that are faintly seen could move each state, (K + 1, n)."""
        if not (weak := self.unseen.weak).size:
            return 0.0
        form, vectors, _ = self._blocks[0]
        alive = knots[knots * np.linalg.eigvals(form).real.max() > 2 * np.log(EPS)]
        moves = vectors @ expm(alive[:, None, None] * form) @ vectors.T @ weak.T
        return np.pad(np.abs(moves).sum(axis=2), [(0, len(knots) - len(alive)), (0, 0)])

    def runaway(self, knots: Floats) -> tuple[Floats, Floats]:
        """The growing modes (n, g), and by how much they may have grown at each knot, (K + 1,).

        They may grow from the last time at which equalities, or limits on both sides, hold them.
        """
        n, (tau, rows) = self.system.states, self.pinned
        if not tau.size or self.poles.real.max() < _GROWS - 2:
            return np.empty((n, 0)), np.ones(len(knots))
        form, vectors, _ = self._blocks[2]
        sights = list(zip(tau.tolist(), rows, strict=True))
        sides = {(x.signals + 0.0).tobytes(): x for x in self.envelopes if not x.is_soft}
        for x in sides.values():
            if other := x if x.is_norm else sides.get((0.0 - x.signals).tobytes()):
                end = (min(x.ends.max(), other.ends.max()) - self.frame.start) / self.frame.length
                sights += [
                    (end, row[:n]) for row in x.signals * self.frame.scale if not row[n:].any()
                ]
        seen, since = np.empty((len(form), 0)), 0.0
        for since, row in sorted(sights, key=lambda sight: -sight[0]):  # noqa: B007
            if np.abs(own := _unit(row) @ vectors).max(initial=0.0) > _UNSEEN:
                seen = krylov_basis(form.T, np.column_stack([seen, own]))[0]
            if seen.shape[1] == len(form):
                break
        return vectors, np.exp((self.poles.real.max() * (knots - since)).clip(0, 600))

    def _dead(self, first: Floats, seen: Floats) -> Floats:
        """Directions that no sample sees before a time by which each of their modes has died."""
        form, n = self._blocks[0][0], seen.shape[1]
        found = np.empty((0, len(form)))
        for time in np.append(np.unique(first[first > 0])[: 2 * n], 1.0):
            cut = _clear_of(self.poles.real * time, np.log(_UNSEEN) - 1, 1) / time
            _, vectors, count = schur(form, sort=lambda re, _, cut=cut: re < cut)
            if count:
                earlier = seen[first < time, : len(form)]
                sizes = np.abs(earlier).max(axis=1, keepdims=True).clip(_UNSEEN)
                null = _null_space(earlier / sizes @ vectors[:, :count], ROUNDING)
                found = np.vstack([found, null @ vectors[:, :count].T])
        found = _null_space(_null_space(found, 0.01)) if found.size else found
        return np.pad(found, [(0, 0), (0, n - len(form))])

    def _limits(self) -> list[Sample]:
        samples, n = list(self.watched), self.system.states
        for x in self.envelopes:
            some = _spread(np.arange(len(x.starts)), n)
            t = np.unique(np.linspace(x.starts[some], x.ends[some], 2 * n + 1))
            rows = (x.signals * self.frame.scale)[:, :n]
            samples += [Sample(row, self.frame.scaled_time(t)) for row in rows]
        return samples

    @cached_property
    def _blocks(self) -> list[tuple[Floats, Floats, float]]:
        """Fading, lasting and growing responses. The last are sized at the end of the span."""
        real, blocks = self.poles.real, []
        cuts = [-np.inf, _clear_of(real, -_FADES, 2), _clear_of(real, _GROWS, 2), np.inf]
        for low, high, anchor in zip(cuts, cuts[1:], (0.0, 0.0, 1.0), strict=False):
            form, vectors, count = schur(
                self.system.A, sort=lambda re, _, a=low, b=high: a <= re < b
            )
            blocks.append((form[:count, :count], vectors[:, :count], anchor))
        return blocks

    def _sampled(self, samples: list[Sample]) -> tuple[Floats, Floats]:
        """The first time (k,) that each reading needs, and what it sees of each response (k, n)."""
        n = self.system.states
        first, seen = [np.empty(0)], [np.empty((0, n))]
        for row, tau, own in samples:
            if own is None:
                first.append(_spread(tau, n))
                seen.append(_unit(row) @ self._responses(first[-1]))
                continue
            own = own.take(_spread(np.arange(own.count), 4 * n)) if own.has_areas else own
            tau, index = np.unique(self.frame.scaled_time(own.t), return_inverse=True)
            terms = own.values * (_unit(row) @ self._responses(tau))[index].T
            if own.has_areas:
                terms += own.areas * self._areas(_unit(row), tau)[index].T
            sizes = own.summed(np.abs(own.values)) + np.abs(own.summed(own.areas * tau[index]))
            first.append(self.frame.scaled_time(own.extents[0]))
            seen.append(np.transpose([own.summed(x) for x in terms]) / sizes.clip(TINY)[:, None])
        return np.concatenate(first), np.vstack(seen)

    def _responses(self, tau: Floats) -> Floats:
        """The state (k, n, n) of each free response. Outputs often share their times."""
        last = vars(self).get("_last_responses")
        if last is None or not np.array_equal(last[0], tau):
            parts = [
                vectors @ expm((tau - anchor)[:, None, None] * form)
                for form, vectors, anchor in self._blocks
                if form.size
            ]
            last = vars(self)["_last_responses"] = tau, np.concatenate(parts, axis=2)
        return last[1]

    def _areas(self, row: Floats, tau: Floats) -> Floats:
        """An antiderivative (k, n) of the row's value, for each free response."""
        areas = []
        for form, vectors, anchor in self._blocks:
            if form.size:
                larger = np.pad(np.vstack([form, row @ vectors]), [(0, 0), (0, 1)])
                areas.append(expm((tau - anchor)[:, None, None] * larger)[:, -1, :-1])
        return np.hstack(areas)


def _unit(rows: Floats) -> Floats:
    return rows / np.abs(rows).max(axis=-1, keepdims=True).clip(TINY)


def _clear_of(values: Floats, cut: float, leeway: float) -> float:
    """A number near ``cut`` that splits no cluster of values."""
    candidates = cut + np.linspace(-leeway, leeway, 9)
    return float(candidates[np.abs(candidates[:, None] - values).min(axis=1).argmax()])


def _spread(items: np.ndarray, n: int) -> np.ndarray:
    """A few of them: both ends, for modes that fade or grow, and an irregular spread between."""
    if len(items) <= 4 * n + 4:
        return items
    between = (np.arange(1, 2 * n + 5) * 0.6180339887 % 1 * len(items)).astype(int)
    return np.unique(np.concatenate([items[:n], items[between], items[-n:]]))


def _null_space(matrix: Floats, least: float = _UNSEEN) -> Floats:
    """Orthonormal rows that span the directions which ``matrix`` all but ignores."""
    n = matrix.shape[1]
    # Large columns are scaled down, but small ones not up: their smallness is the point.
    sizes = np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1.0)
    _, strengths, right = np.linalg.svd(np.vstack([matrix / sizes, np.zeros((n, n))]), False)
    null = right[strengths < least] / sizes
    return np.linalg.qr(null.T)[0].T if null.size else null
