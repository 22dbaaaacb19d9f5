"""Curves that must not cross: several statements joined into one system with many outputs."""

import time
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sip import SIPError

from .._base.arrays import Floats
from .._base.words import refusal
from .._certify.scaled import Scaled
from .._certify.verdict import Verdict, unlabelled
from .._curve.parts import Part
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._model.data import Data
from .._model.levels import Level
from .._model.statement import Limit, Statement
from .._model.system import LinearSystem
from .._spline.spline import Spline
from .by_parts import share_of, solve
from .tolerance import as_fine_as_floats_allow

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

    reduced, place = (
        nx.transitive_reduction(graph.subgraph(labels)),
        {x: i for i, x in enumerate(labels)},
    )
    sets = [sorted(part, key=place.__getitem__) for part in nx.weakly_connected_components(reduced)]
    return [
        (part, sorted(reduced.edges(part), key=lambda edge: (place[edge[0]], place[edge[1]])))
        for part in sets
    ]


def fit_ordered(
    statements: dict[Hashable, Statement],
    lams: dict[Hashable, Floats],
    edges: list[Edge],
    settings: Settings,
    strict: bool = False,
) -> tuple[dict[Hashable, Spline], float]:
    """The curves of statements with one system and one domain, and their joint gap.

    If ``strict``, they are kept more than rounding apart where there is room for that.
    """
    joint = _Joint(statements)
    lam = np.concatenate([lams[label] for label in statements])
    try:
        problem = Problem.of(joint.statement(edges, strict))
        whole, gaps = as_fine_as_floats_allow(partial(solve, problem, lam), settings)
    except SIPError as error:
        if strict and time.perf_counter() < settings.deadline:
            return fit_ordered(statements, lams, edges, settings)
        if error.best is not None:
            error.best = joint.splines(
                error.best, lam, np.full(joint.system.outputs, error.best.gap)
            )
        raise
    return joint.splines(whole, lam, gaps), whole.gap


class _Joint:
    def __init__(self, statements: dict[Hashable, Statement]) -> None:
        self.statements, self.one = statements, next(iter(statements.values()))
        if self.one.turning:
            raise refusal("<<shape>> {!r} does not go with curves in order.", self.one.turning)
        if self.one.norms:
            raise refusal("<<Norm>> does not go with curves in order.")
        self.system = LinearSystem.side_by_side([self.one.system] * len(statements))
        sizes = self.one.system.states, self.one.system.inputs, self.one.system.outputs
        self.parts = {}
        for i, label in enumerate(statements):
            states, inputs, outputs = (i * size + np.arange(size) for size in sizes)
            columns = np.append(states, self.system.states + inputs)
            self.parts[label] = Part(states, inputs, outputs, columns)

    def statement(self, edges: list[Edge], strict: bool) -> Statement:
        own = self.statements.items()
        limits = [self._moved(limit, label) for label, one in own for limit in one.limits]
        pins = [self._moved(pin, label) for label, one in own for pin in one.pins]
        zero = Level(np.array(self.one.domain[:1]), np.zeros((1, 1)))
        each = np.eye(self.system.outputs)
        for lower, upper in edges:
            for weights in each[self.parts[lower].outputs] - each[self.parts[upper].outputs]:
                signal = np.append(weights @ self.system.C, np.zeros(self.system.inputs))
                name = f"{lower} <= {upper}"
                limits.append(Limit(name, signal, 1.0, zero, self.one.domain, 0, weights, strict))
        return Statement(
            self.system, self._data(), self.one.axis, self.one.domain, (*limits,), (*pins,)
        )

    def _moved(self, item: Any, label: Hashable) -> Any:
        signal, outputs = np.zeros(self.system.states + self.system.inputs), None
        signal[self.parts[label].columns] = item.signal
        if item.outputs is not None:
            outputs = np.zeros(self.system.outputs)
            outputs[self.parts[label].outputs] = item.outputs
        return replace(item, name=f"{label}: {item.name}", signal=signal, outputs=outputs)

    def _data(self) -> Data:
        parts = [one.data for one in self.statements.values()]
        losses = sum((data.losses for data in parts), ())
        if all(np.array_equal(data.t, parts[0].t) for data in parts):  # as for quantiles
            columns = (
                np.hstack([getattr(data, key) for data in parts]) for key in ("y", "weights")
            )
            return Data(parts[0].t, next(columns), next(columns), losses=losses)
        t = np.concatenate([data.t for data in parts])
        y, weights = np.zeros((2, len(t), self.system.outputs))
        start = 0
        for label, one in self.statements.items():
            rows, outputs = (
                slice(start, start := start + len(one.data.t)),
                self.parts[label].outputs,
            )
            y[rows, outputs], weights[rows, outputs] = one.data.y, one.data.weights
        order = np.argsort(t, kind="stable")
        return Data(t[order], y[order], weights[order], losses=losses)

    def splines(self, whole: Verdict, lam: Floats, gaps: Floats) -> dict[Hashable, Spline]:
        """Each group's curve, with a bound that holds while the others stay as they are."""
        splines = {}
        for label, part in self.parts.items():
            gap = min(float(gaps[part.outputs].sum()), whole.gap)
            own = share_of(part, whole, lam, gap, Scaled.of(self.statements[label]))
            splines[label] = Spline._of(
                own if whole.curve.proved else unlabelled(own), lam[part.inputs]
            )
        return splines
