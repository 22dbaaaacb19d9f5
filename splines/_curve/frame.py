"""The change of units between the user's problem and the one that is solved."""

from dataclasses import dataclass

from .._base.arrays import Floats
from .._model.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Frame:
    """``t = start + length * tau`` and ``(x, u) = offset + scale * (scaled x, scaled u)``."""

    start: float
    length: float
    offset: Floats
    scale: Floats

    def scaled_time(self, t: Floats) -> Floats:
        tau = t - self.start
        tau /= self.length
        return tau

    def user_time(self, tau: Floats) -> Floats:
        return self.start + self.length * tau

    def scaled_system(self, system: LinearSystem) -> LinearSystem:
        """The same dynamics in scaled time and states; the outputs keep their units."""
        states, inputs = self.scale[: system.states], self.scale[system.states :]
        rate = self.length / states[:, None]
        return LinearSystem(system.A * states * rate, system.B * inputs * rate, system.C * states)
