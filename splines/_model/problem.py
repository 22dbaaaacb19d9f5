"""A spline problem as the user stated it: checked, and in the user's units."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.caches import altered
from .axis import Axis, wrapped
from .data import Data
from .envelope import Envelope, envelopes
from .requirements import Cone, Hold, Limit, Period, Pin, Range, Requirement, SoftLimit, Window
from .system import LinearSystem, Part
from .terms import Energy, Fuel, StateCost, Term
from .turns import Turn

Kind = TypeVar("Kind")


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of the terms over the system's trajectories, under the requirements.

    One term is an `Energy`, at most one is `Data`, and at most one `Fuel`. The cached properties
    are views by kind.
    """

    system: LinearSystem
    terms: tuple[Term, ...]
    requirements: tuple[Requirement, ...]
    domain: Window
    axis: Axis = field(default_factory=Axis)
    names: tuple[str, str] = ("", "")  # of t and y, for plots

    @cached_property
    def energy(self) -> Energy:
        return _of(Energy, self.terms)[0]

    @cached_property
    def data(self) -> Data:
        return next(iter(_of(Data, self.terms)), None) or Data.none(self.system.outputs)

    @cached_property
    def costs(self) -> list[StateCost]:
        return [term for term in _of(StateCost, self.terms) if term.target.size]

    @cached_property
    def convex(self) -> list[Requirement]:
        """The convex requirements, stated or following from a turn."""
        return [part for x in self.requirements for part in x.convex_parts()]

    @cached_property
    def relaxed(self) -> "Problem":
        """The convex problem with only what its turns imply, wherever in their windows they lie."""
        return self.requiring(self.convex) if self.turns else self

    @cached_property
    def cones(self) -> list[Cone]:
        """The hard ones."""
        return [x for x in _of(Cone, self.convex) if not isinstance(x, SoftLimit)]

    @cached_property
    def soft_limits(self) -> list[SoftLimit]:
        return _of(SoftLimit, self.convex)

    @cached_property
    def fuel(self) -> Floats:
        """The price (p,) of each input's size."""
        return sum((x.prices for x in _of(Fuel, self.terms)), np.zeros(self.system.inputs))

    @cached_property
    def soft_envelopes(self) -> list[Envelope]:
        """All that is paid for by the amount: the soft limits, and fuel."""
        states = self.system.states
        fuel = [x for term in _of(Fuel, self.terms) for x in term.as_soft_limits(states, self.span)]
        return envelopes([*self.soft_limits, *fuel])

    @cached_property
    def hard(self) -> "Problem":
        """A problem with the same feasible curves, and with neither soft limits nor fuel."""
        if not self.soft_envelopes:
            return self
        terms = tuple(x for x in self.terms if not isinstance(x, Fuel))
        kept = tuple(x for x in self.requirements if not isinstance(x, SoftLimit))
        energy = Energy(np.ones(self.system.inputs))
        return replace(self, terms=terms, requirements=kept).with_term(energy)

    @cached_property
    def holds(self) -> list[Hold]:
        return _of(Hold, self.convex)

    @cached_property
    def sample_times(self) -> Floats | None:
        """The only times at which the inputs may change, if all are held alike."""
        if not (holds := self.holds) or any(not np.array_equal(x.t, holds[0].t) for x in holds):
            return None
        held = np.any([x.signal[self.system.states :] for x in holds], axis=0)
        return holds[0].t if held.all() else None

    @cached_property
    def limits(self) -> list[Limit]:
        return _of(Limit, self.convex)

    @cached_property
    def pins(self) -> list[Pin]:
        return _of(Pin, self.convex)

    @cached_property
    def ranges(self) -> list[Range]:
        return _of(Range, self.convex)

    @cached_property
    def turns(self) -> list[Turn]:
        return _of(Turn, self.requirements)

    @cached_property
    def envelopes(self) -> list[Envelope]:
        return envelopes(self.cones)

    @cached_property
    def periodic(self) -> bool:
        return bool(_of(Period, self.requirements))

    @cached_property
    def span(self) -> Window:
        """Where the curve lives: the domain and the data together."""
        first, last = self.data.extent or self.domain
        return min(self.domain[0], first), max(self.domain[1], last)

    @cached_property
    def times(self) -> Floats:
        """Where a cell must end, in no order."""
        items: list[Term | Requirement] = [*self.terms, *self.convex]
        return np.concatenate([np.empty(0), *(x.times for x in items)])

    def wrapped(self, t: Floats) -> Floats:
        """Times brought into the domain, if it is a period."""
        return wrapped(t, self.domain) if self.periodic else t

    def with_term(self, term: Term) -> "Problem":
        """The same with other data, or another energy."""
        kind = Data if isinstance(term, Data) else type(term)
        return replace(self, terms=(*(x for x in self.terms if not isinstance(x, kind)), term))

    def requiring(self, requirements: Iterable[Requirement]) -> "Problem":
        """The same under other requirements."""
        return Problem(
            self.system, self.terms, (*requirements,), self.domain, self.axis, self.names
        )

    def restarted(self, values: Floats, terms: tuple[Term, ...], axis: Axis) -> "Problem":
        """The same at another time, with other targets and another first state.

        The first requirements must be the pins of that state, and the terms like the present ones.
        """
        first = [
            Pin(x.name, x.signal, x.nu, x.outputs, x.t, values[i : i + 1])
            for i, x in enumerate(self.pins[: len(values)])
        ]
        requirements = *first, *self.requirements[len(first) :]
        stale = "convex relaxed hard" + " costs times" * (terms is not self.terms)
        pins = first + self.pins[len(first) :]
        return altered(self, stale, terms=terms, requirements=requirements, axis=axis, pins=pins)

    def with_turns(self, turns: Iterable[Turn]) -> "Problem":
        """The same with each of its turns replaced, in order."""
        others = iter(turns)
        return self.requiring(next(others) if isinstance(x, Turn) else x for x in self.requirements)

    def of_part(self, part: Part) -> "Problem":
        """A part's own problem, without the requirements that link it to other parts."""
        maps = part.selections(self.system)
        return replace(
            self,
            system=part.of(self.system),
            terms=tuple(term.of_part(part) for term in self.terms),
            requirements=tuple(x.mapped(*maps) for x in self.requirements if part.holds(x.signal)),
        )


def _of(kind: type[Kind], items: Iterable[object]) -> list[Kind]:
    return [item for item in items if isinstance(item, kind)]
