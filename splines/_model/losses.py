"""What a datum costs, as a convex function of the system's output x there.

Each method takes arrays (m,), and is for a weight of 1 unless it is given weights. A *force* is a
slope of the loss, and the conjugate is ``max(force * x - loss(x))`` over x.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Floats, as_finite, as_fraction
from .._base.tolerances import TINY
from .._base.words import refusal
from .links import LOG, LOGIT, Link

_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Loss:
    """The squared error, and what the other losses must answer."""

    name: ClassVar[str] = "squared_error"
    link: ClassVar[Link | None] = None
    pools: ClassVar[bool] = True  # tied data cost what their mean does, plus a constant
    floor: ClassVar[float] = 1e-14  # of `size`: a cost below this is rounding
    least_noise: ClassVar[float] = 0.0  # the dispersion that the loss itself implies
    wanted: ClassVar[str] = ""  # what y must be

    def __str__(self) -> str:
        return self.name

    def refuses(self, y: Floats) -> np.ndarray:
        return np.zeros(y.shape, bool)

    def start(self, y: Floats, weights: Floats) -> Floats:
        """The data on the scale of x, roughly."""
        return y

    def size(self, spread: float, y: Floats, weights: Floats) -> float:
        """About what it costs to miss every datum by ``spread``."""
        return float(weights.sum()) * spread**2

    def rescaled(self, unit: float) -> "Loss":
        """The loss over ``unit**2``, for x and y in that unit. Only one without a link has it."""
        return self

    def rounded(self, width: float) -> "Loss":
        """The same with any corner rounded off over that width."""
        return self

    def give(self, width: float) -> float:
        """How much farther a force of 1 moves x on the rounded corner than on the true one."""
        return 0.0

    def total(self, x: Floats, y: Floats, weights: Floats) -> float:
        residuals = x - y
        return float(residuals @ (weights * residuals))

    def local(self, x: Floats, y: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        """The slope, and a curvature for Newton's method, which may use the last force."""
        return 2 * (x - y), np.full(x.shape, 2.0)

    def forces(self, y: Floats) -> tuple[Any, Any]:
        """The least and the greatest force. Outside them the conjugate is infinite."""
        return -np.inf, np.inf

    def conjugate(self, force: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        """The weighted sum for forces within those limits, and the size of its terms."""
        weighted = weights * force
        squares = float(weighted @ force) / 4
        return float(weighted @ y) + squares, squares + 2 * np.sqrt(squares) * np.sqrt(
            weights * y @ y
        )


@dataclass(frozen=True)
class _Corner(Loss):
    """The slope is ``stiffness * (x - y)``, held between ``low`` and ``high``."""

    low: float
    high: float
    stiffness: float

    pools = False

    def size(self, spread: float, y: Floats, weights: Floats) -> float:
        slope = min(self.stiffness * spread, self.high - self.low) if spread else 0.0
        return float(weights.sum()) * spread * slope / 2

    def rescaled(self, unit: float) -> Loss:
        return replace(self, low=self.low / unit, high=self.high / unit)

    def rounded(self, width: float) -> Loss:
        return replace(self, stiffness=min(self.stiffness, (self.high - self.low) / width))

    def give(self, width: float) -> float:
        return max(width / (self.high - self.low) - 1 / self.stiffness, 0.0)

    def total(self, x: Floats, y: Floats, weights: Floats) -> float:
        miss = x - y
        if self.stiffness == np.inf:
            return float(weights @ np.maximum(self.low * miss, self.high * miss))
        slope = (self.stiffness * miss).clip(self.low, self.high)
        return float(weights @ (slope * (miss - slope / (2 * self.stiffness))))

    def local(self, x: Floats, y: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        # Beyond the corner, the secant to the last force: Hintermüller and Stadler's primal-dual
        # step, which is as safe as reweighting far from the answer and as fast as Newton near it.
        straight = self.stiffness * (miss := x - y)
        slope = straight.clip(self.low, self.high)
        inside = slope == straight
        curvature = (slope - lagging) * ~inside / (miss + (miss == 0)) + self.stiffness * inside
        return slope, curvature

    def forces(self, y: Floats) -> tuple[Any, Any]:
        return self.low, self.high

    def conjugate(self, force: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        weighted = weights * force
        squares = float(weighted @ force) / (2 * self.stiffness)
        return float(weighted @ y) + squares, squares + float(np.abs(weighted) @ np.abs(y))


class Huber(_Corner):
    name, floor = "huber", 1e-10

    def __str__(self) -> str:
        return f"huber, with delta {self.high / 2:.4g}"


class Quantile(_Corner):
    name, floor = "quantile", 1e-5

    def __str__(self) -> str:
        return f"quantile {-self.low:g}"


class _Deviance(Loss):
    floor = 1e-7  # its terms cancel where the curve meets the data

    def size(self, spread: float, y: Floats, weights: Floats) -> float:
        return float(weights @ self.local(self.start(y, weights), y, y)[1]) * spread**2 / 2


def _entropy(share: Floats) -> Floats:
    terms = np.log(np.maximum(share, TINY))
    terms *= share
    return terms


def _of_shares(y: Floats) -> Floats:
    """The entropies of y and 1 - y together, which are zero for data that are all 0 or 1."""
    rest = 1 - y
    return _entropy(y) + _entropy(rest) if y @ rest else 0 * y


def _exp(x: Floats) -> Floats:
    return np.exp(x.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _summed(weights: Floats, *terms: Floats) -> tuple[float, float]:
    """Twice the weighted sum, and its terms' size; a share near 1 brings a rounding of its own."""
    sizes = sum(float(weights @ np.abs(term)) for term in terms) + float(weights.sum())
    return 2 * float(weights @ sum(terms)), 2 * sizes


class Binomial(_Deviance):
    name, link, least_noise, wanted = "binomial", LOGIT, 1.0, "a proportion from 0 to 1"

    def refuses(self, y: Floats) -> np.ndarray:
        return (y < 0) | (y > 1)

    def start(self, y: Floats, weights: Floats) -> Floats:
        return np.log((weights * y + 0.5) / (weights * (1 - y) + 0.5))

    def total(self, x: Floats, y: Floats, weights: Floats) -> float:
        terms = np.log1p(np.exp(-np.abs(x))) + x * ((x > 0) - y) + _of_shares(y)
        return 2 * float(weights @ terms.clip(0))  # a perfect fit may round to less

    def local(self, x: Floats, y: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        odds = _exp(x)
        rest = 1 / (1 + odds)
        return 2 * rest * (odds * (1 - y) - y), 2 * odds * rest * rest

    def forces(self, y: Floats) -> tuple[Any, Any]:
        return -2 * y, 2 * (1 - y)

    def conjugate(self, force: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        moved = _entropy(y + force / 2), _entropy(1 - y - force / 2)
        return _summed(weights, *moved, -_of_shares(y))


class Poisson(_Deviance):
    name, link, least_noise, wanted = "poisson", LOG, 1.0, "a count or a rate, not below 0"

    def refuses(self, y: Floats) -> np.ndarray:
        return y < 0

    def start(self, y: Floats, weights: Floats) -> Floats:
        return np.log(y + ((y + y.max() * (y == 0)).min() or 1.0) / 2)  # half the least count

    def total(self, x: Floats, y: Floats, weights: Floats) -> float:
        return 2 * float(weights @ (_entropy(y) - y * (x + 1) + _exp(x)).clip(0))

    def local(self, x: Floats, y: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        mean = _exp(x)
        return 2 * (mean - y), 2 * mean

    def forces(self, y: Floats) -> tuple[Any, Any]:
        return -2 * y, np.inf

    def conjugate(self, force: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        return _summed(weights, _entropy(y + force / 2), -_entropy(y), -force / 2)


class Gamma(_Deviance):
    name, link, wanted = "gamma", LOG, "above 0"

    def refuses(self, y: Floats) -> np.ndarray:
        return y <= 0

    def start(self, y: Floats, weights: Floats) -> Floats:
        return np.log(y)

    def total(self, x: Floats, y: Floats, weights: Floats) -> float:
        miss = np.log(y) - x
        return 2 * float(weights @ (np.expm1(miss.clip(None, _LARGEST_EXPONENT)) - miss))

    def local(self, x: Floats, y: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        ratio = _exp(np.log(y) - x)
        return 2 * (1 - ratio), 2 * ratio

    def forces(self, y: Floats) -> tuple[Any, Any]:
        return -np.inf, 2.0

    def conjugate(self, force: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
        return _summed(weights, _entropy(1 - force / 2), force / 2 * (1 + np.log(y)))


SQUARED = Loss()
LOSSES: dict[str, Any] = {
    kind.name: kind for kind in (Loss, Huber, Quantile, Binomial, Poisson, Gamma)
}


def huber(delta: float) -> Loss:
    return Huber(-2 * delta, 2 * delta, 2.0)


def as_loss(name: Any, quantile: Any = 0.5, delta: Any = None) -> Loss:
    """The loss that the user names. A Huber loss without a delta yet has an infinite one."""
    if not isinstance(name, str) or name not in LOSSES:
        raise refusal("<<loss>> {!r} is unknown; choose from {}.", name, ", ".join(LOSSES))
    if (level := as_fraction(quantile, "quantile")) != 0.5 and name != Quantile.name:
        raise refusal("<<quantile>> is for <<loss>> 'quantile', not {!r}; leave it out.", name)
    if delta is not None and name != Huber.name:
        raise refusal("<<delta>> is for <<loss>> 'huber', not {!r}; leave it out.", name)
    if delta is not None and (np.ndim(delta) or not as_finite(delta, "delta") > 0):
        raise refusal("<<delta>> must be one positive number, not {!r}.", delta)
    if name == Huber.name:
        return huber(np.inf if delta is None else float(delta))
    return Quantile(-level, 1 - level, np.inf) if name == Quantile.name else LOSSES[name]()
