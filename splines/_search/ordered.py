"""Curves that must not cross: several problems joined into one system with many outputs."""

import time
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from sip import SIPError

from .._base.words import refusal
from .._check.implied import implied
from .._check.verdict import unlabelled
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._model.data import Data
from .._model.energy import as_energy
from .._model.levels import Level
from .._model.problem import Problem
from .._model.requirements import Limit, Pin, Requirement
from .._model.system import LinearSystem, Part
from .._model.terms import Energy
from .._spline.spline import Spline
from .full import searched
from .parts import Solved, share_of

Edge = tuple[Hashable, Hashable]


def order_graph(order: Any, labels: list[Hashable]) -> Any:
    """The order as a networkx DiGraph on all the labels, with every implied edge."""
    import networkx as nx

    pairs = list(order.edges()) if isinstance(order, nx.DiGraph) else order
    if isinstance(pairs, nx.Graph) or not np.iterable(pairs):
        raise refusal("<<order>> must be (lower, upper) pairs or a networkx DiGraph.")
    graph = nx.DiGraph()
    graph.add_nodes_from(labels)
    for pair in pairs:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise refusal("<<order>> must be (lower, upper) pairs, but holds {!r}.", pair)
        for label in pair:
            if label not in graph:
                known = ", ".join(map(repr, labels[:10]))
                raise refusal(
                    "<<order>> names {!r}, which is not among the groups: {}.", label, known
                )
        graph.add_edge(*pair)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [lower for lower, _ in nx.find_cycle(graph)]
        chain = " <= ".join(map(str, [*cycle, cycle[0]]))
        raise refusal("<<order>> has a cycle, {}; remove one of these pairs.", chain)
    return nx.transitive_closure_dag(graph)


def linked_sets(graph: Any, labels: list[Hashable]) -> list[tuple[list[Hashable], list[Edge]]]:
    """The independent sets among these labels, each with only the edges that it needs."""
    import networkx as nx

    reduced = nx.transitive_reduction(graph.subgraph(labels))
    place = {x: i for i, x in enumerate(labels)}
    sets = [sorted(part, key=place.__getitem__) for part in nx.weakly_connected_components(reduced)]
    return [
        (part, sorted(reduced.edges(part), key=lambda edge: (place[edge[0]], place[edge[1]])))
        for part in sets
    ]


def fit_ordered(
    problems: dict[Hashable, Problem], edges: list[Edge], settings: Settings, strict: bool = False
) -> tuple[dict[Hashable, Spline], float]:
    """The curves of problems with one system and one domain, and their joint gap.

    If ``strict``, they are kept more than rounding apart where there is room for that.
    """
    strict = strict and not _has_a_common_value(next(iter(problems.values())))
    joint = _Joint(problems, edges, strict)
    try:
        solved = searched(Scaled.of(joint.problem), settings)
    except SIPError as error:
        if strict and time.perf_counter() < settings.deadline:
            return fit_ordered(problems, edges, settings)
        if error.best is not None:
            error.best = joint.splines(Solved(error.best, [error.best] * joint.system.outputs))
        raise
    return joint.splines(solved), solved.whole.gap


def _has_a_common_value(problem: Problem) -> bool:
    """Whether the requirements fix a value or an area, at which all the curves must meet."""
    pins = [*problem.pins, *(x for x in implied(problem) if isinstance(x, Pin))]
    areas = [x for x in problem.ranges if x.functionals.has_areas]
    return any(not x.nu for x in pins) or any((x.lower == x.upper).any() for x in areas)


class _Joint:
    def __init__(self, problems: dict[Hashable, Problem], edges: list[Edge], strict: bool) -> None:
        self.problems, one = problems, next(iter(problems.values()))
        self.system = LinearSystem.side_by_side([one.system] * len(problems))
        sizes = one.system.states, one.system.inputs, one.system.outputs
        self.parts = {}
        for i, label in enumerate(problems):
            states, inputs, outputs = (i * size + np.arange(size) for size in sizes)
            columns = np.append(states, self.system.states + inputs)
            self.parts[label] = Part(states, inputs, outputs, columns)
        requirements: list[Requirement] = []
        for label, own in problems.items():
            maps = [matrix.T for matrix in self.parts[label].selections(self.system)]
            requirements += [
                replace(x.mapped(*maps), name=f"{label}: {x.name}") for x in own.requirements
            ]
        zero, each = Level.constant(0.0, one.domain[0]), np.eye(self.system.outputs)
        for lower, upper in edges:
            for weights in each[self.parts[lower].outputs] - each[self.parts[upper].outputs]:
                signal, name = weights @ self.system.output_signals, f"{lower} <= {upper}"
                requirements.append(Limit(name, signal, 0, weights, zero, one.domain, 1.0, strict))
        energy = Energy(np.concatenate([own.energy.lam for own in problems.values()]))
        self.problem = Problem(
            self.system, (energy, self._data()), (*requirements,), one.domain, one.axis
        )
        if one.energy.given is not None:  # it is needed wherever any of the curves lives
            self.problem = self.problem.with_term(as_energy(one.energy.given, self.problem))

    def _data(self) -> Data:
        parts = [one.data for one in self.problems.values()]
        losses = sum((data.losses for data in parts), ())
        if all(np.array_equal(data.t, parts[0].t) for data in parts):  # as for quantiles
            columns = (
                np.hstack([getattr(data, key) for data in parts]) for key in ("y", "weights")
            )
            return Data(parts[0].t, next(columns), next(columns), losses=losses)
        t = np.concatenate([data.t for data in parts])
        y, weights = np.zeros((2, len(t), self.system.outputs))
        start = 0
        for label, one in self.problems.items():
            rows = slice(start, start := start + len(one.data.t))
            outputs = self.parts[label].outputs
            y[rows, outputs], weights[rows, outputs] = one.data.y, one.data.weights
        order = np.argsort(t, kind="stable")
        return Data(t[order], y[order], weights[order], losses=losses)

    def splines(self, solved: Solved) -> dict[Hashable, Spline]:
        """Each group's curve, with a bound that holds while the others stay as they are."""
        splines = {}
        for label, part in self.parts.items():
            own = self.problems[label].with_term(self.problem.energy.of_part(part))
            claim = share_of(part, Scaled.unchecked(own), solved)
            splines[label] = Spline._of(claim if solved.whole.curve.proved else unlabelled(claim))
        return splines
