"""What a band is about: a function of the outputs and their derivatives by the system's time.

A view takes derivatives 0 to ``order``, each (m, q), at times (m,) that begin with the two ends of
the domain. It returns (m, q).
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._model.axis import Axis
from .._model.links import Link


@dataclass(frozen=True)
class View:
    """The outputs themselves, before any link."""

    order: int = 0

    def __call__(self, derivatives: list[Floats], t: Floats) -> Floats:
        return derivatives[0]


@dataclass(frozen=True, kw_only=True)
class Derivative(View):
    """Of y by the user's t."""

    link: Link | None
    axis: Axis

    def __call__(self, derivatives: list[Floats], t: Floats) -> Floats:
        own = derivatives if self.link is None else self.link.derivatives(derivatives)
        return self.axis.derivative(own[self.axis.orders_for(self.order).start :], t)


@dataclass(frozen=True, kw_only=True)
class Excess(View):
    """y less the level at a ``share`` of the way between its ends. It is zero at the EC."""

    link: Link | None
    share: float

    def __call__(self, derivatives: list[Floats], t: Floats) -> Floats:
        y = derivatives[0] if self.link is None else self.link.outward(derivatives[0])
        return np.asarray(y - (1 - self.share) * y[0] - self.share * y[1])
