"""Telling correlated errors from the curve, by how the data's power falls with frequency.

A scan of lambda is a bank of filters, and what the cost loses at each step is the power in one
band. With k the rank of a frequency, the curve's power falls as the system's gain does, that of
independent errors is level, and that of correlated errors falls like 1 / (1 + (k / corner)^2).
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .linear import LinearModel, Smooth
from .noise import Candidate

_LEAST_FREEDOM = 8  # a simpler fit has mistaken no errors for the curve
_LEAST_BAND = 0.3  # degrees of freedom
_EVIDENT = 5.0  # in deviance, for two more parameters
_ALIKE = 1.0  # in deviance
_STEEP = 8  # a power that falls like this is a smooth feature of the curve
_SHARES = np.append(0.0, np.geomspace(1e-8, 30, 20))  # independent power over correlated
_MOST_PEAKED = 9.0  # the kurtosis of the detail that is given up; a Gaussian's is 3
_MOST_SAMPLED = 5000
_LEAST_WIGGLES = 8


class Correlated(NamedTuple):
    """The fit that leaves the errors out, and their power at the finest scale that it keeps."""

    smooth: Smooth
    power: float
    freedom: float

    def is_nearer(self, freedom: float, found: Candidate) -> bool:
        """Whether a curve of that freedom is more like this fit than like the one it replaces."""
        return freedom**2 < self.freedom * found.choice.freedom


def correlated(found: Candidate) -> Correlated | None:
    """The fit for correlated errors, if such errors can explain the detail of the best fit."""
    model, scan, plain = found.model, found.scan, found.choice.fit
    data = model.scaled.problem.data
    if data.least_noise or not data.is_direct or len(scan) < 3:
        return None
    if model.scaled.reach_steps < 2:  # then the curve itself is as rough as such errors
        return None
    if found.choice.freedom < _LEAST_FREEDOM:
        return None
    bands = _Bands.of(model, scan, model.freedoms(scan))
    to_beat = bands.best(0).deviance - _EVIDENT
    if bands.size @ np.log(bands.power) > to_beat:  # not even a perfect model could
        return None
    if (rough := bands.best(2)).deviance > to_beat:
        return None
    if rough.deviance > bands.best(_STEEP).deviance + _EVIDENT / 2:
        return None
    if rough.log_lam <= plain.log_lam:
        return None
    smooth = model.at(rough.log_lam)
    if not _is_noise(model, plain, smooth):
        return None
    return Correlated(smooth, rough.power, model.freedom_at(smooth))


class _Fit(NamedTuple):
    deviance: float
    log_lam: float  # at which the curve's power has fallen to that of the errors
    power: float


class _Bands(NamedTuple):
    """Each band's power (b,) and size, and its share (b, k) of frequencies by rank and lambda."""

    power: Floats
    size: Floats
    shares: Floats
    ranks: Floats
    log_lams: Floats

    @staticmethod
    def of(model: LinearModel, scan: list[Smooth], freedoms: Floats) -> "_Bands":
        log_lams, costs = np.array([(one.log_lam, one.cost) for one in scan]).T
        reached = freedoms - model.free_states
        # Past the scan, frequencies are taken to thin out as they did within it.
        beyond = np.geomspace(reached[-1], max(model.contrasts, reached[-1]), 9)[1:]
        rate = 2 * model.scaled.reach_steps
        edges = np.append(log_lams, log_lams[-1] - rate * np.log(beyond / reached[-1]))
        ranks, middles = np.append(reached, beyond), (edges[1:] + edges[:-1]) / 2
        left_out = np.diff(ranks) / (1 + np.exp((middles - log_lams[:, None]).clip(-300, 300)))
        shares, power = -np.diff(left_out, axis=0, append=0), -np.diff(costs, append=0)
        size = shares.sum(axis=1)
        kept = (size > _LEAST_BAND) & (power > 0)
        shares, size = shares[kept] / size[kept, None], size[kept]
        return _Bands(power[kept] / size, size, shares, (ranks[1:] + ranks[:-1]) / 2, middles)

    def best(self, slope: int) -> _Fit:
        """Whittle's likelihood on a grid of models in which the errors' power falls so fast."""
        corners = np.geomspace(1, self.ranks[-1], 14 if slope else 1)
        falling = 1 / (1 + (self.ranks / corners[:, None]) ** slope)
        errors = (falling[:, None] + _SHARES[: None if slope else 1, None]).reshape(
            -1, falling.shape[1]
        )
        strengths = np.linspace(self.log_lams[0], self.log_lams[-1], 3 * len(self.log_lams))
        curves = np.exp((self.log_lams - strengths[:, None]).clip(-300, 300))
        expected = (curves @ self.shares.T)[:, None] + errors @ self.shares.T
        scales = (self.power / expected) @ self.size / self.size.sum()
        deviances = self.size.sum() * np.log(scales) + np.log(expected) @ self.size
        # Of the models that the data cannot tell apart, the one that keeps the most of the curve.
        i = np.flatnonzero(deviances.min(axis=1) <= deviances.min() + _ALIKE)[-1]
        j = deviances[i].argmin()
        excess = np.minimum.accumulate(np.log(curves[i] / errors[j]))
        log_lam = float(np.interp(0.0, -excess, self.log_lams))
        power = scales[i, j] * np.interp(0.0, -excess, errors[j])
        return _Fit(float(deviances.min()), log_lam, float(power))


def _is_noise(model: LinearModel, plain: Smooth, smooth: Smooth) -> bool:
    """A jump or a corner has the same spectrum as such errors, but is not found everywhere."""
    t = model.scaled.problem.data.t
    t = t[:: len(t) // _MOST_SAMPLED + 1]
    detail = model.values(plain.z, t) - model.values(smooth.z, t)
    squares = detail**2
    peaked = np.mean(squares**2) > _MOST_PEAKED * np.mean(squares) ** 2
    wiggles = np.count_nonzero(np.diff(detail > 0, axis=0)) / detail.shape[1]
    return bool(wiggles >= _LEAST_WIGGLES and not peaked)
