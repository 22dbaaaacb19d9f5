"""The one requirement that is not convex: a signal changes its sign somewhere."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .levels import Level
from .requirements import Limit, Requirement, Window


@dataclass(frozen=True, eq=False)
class Turn(Requirement):
    """The signal has ``sign`` until a turning point, and the opposite sign after it.

    On a period it turns back as well: before that point if ``flipped``, and otherwise after it.
    ``windows`` says, in order of time, where each turning point lies. It is empty while the order
    of the two is open.
    """

    shape: str
    sign: float
    domain: Window
    windows: tuple[Window, ...]
    flipped: bool = False

    @property
    def times(self) -> Floats:
        return np.ravel([self.domain, *self.windows])

    @property
    def is_located(self) -> bool:
        return bool(self.windows) and all(left == right for left, right in self.windows)

    @property
    def point(self) -> float:
        """Where it turns from ``sign``, once it is located."""
        return self.windows[self.flipped][0]

    def sign_before(self, index: int) -> float:
        return self.sign * (-1) ** (index + self.flipped)

    def convex_parts(self) -> tuple[Limit, ...]:
        """The limits that hold wherever in its windows it turns."""
        edges = np.concatenate([self.domain[:1], np.ravel(self.windows), self.domain[1:]]).tolist()
        limits = []
        for index, (start, end) in enumerate(zip(edges[::2], edges[1::2], strict=True)):
            if self.windows and start < end:
                side = -self.sign_before(index)
                name = f"{self.name} {'<=' if side > 0 else '>='} 0 ({self.shape})"
                zero = Level.constant(0.0, start)
                limits.append(
                    Limit(name, self.signal, self.nu, self.outputs, zero, (start, end), side)
                )
        return tuple(limits)

    def cases(self, index: int, cut: float) -> "tuple[Turn, ...]":
        """Turns that together cover this one: both orders, or one window cut in two."""
        if not self.windows:
            both = self.domain, self.domain
            return tuple(replace(self, windows=both, flipped=order) for order in (False, True))
        left, right = self.windows[index]
        cut = min(max(cut, left), right)
        return self._narrowed(index, left, cut), self._narrowed(index, cut, right)

    def _narrowed(self, index: int, left: float, right: float) -> "Turn":
        """An earlier turning point lies before ``right`` then, and a later one after ``left``."""
        before = [(a, min(b, right)) for a, b in self.windows[:index]]
        after = [(max(a, left), b) for a, b in self.windows[index + 1 :]]
        return replace(self, windows=(*before, (left, right), *after))

    def at(self, points: list[float], flipped: bool = False) -> "Turn":
        """The turn at these increasing times."""
        return replace(self, windows=tuple((t, t) for t in points), flipped=flipped)
