"""Curves that must not cross: several statements joined into one system with many outputs."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from sip import Guarantee, SIPError

from .._api.fit import solve
from .._base.arrays import Floats
from .._curve.curve import Curve
from .._curve.frame import Frame
from .._curve.trajectory import Trajectory
from .._engine.problem import Problem
from .._model.data import Data
from .._model.levels import Level
from .._model.statement import Limit, Statement
from .._model.system import LinearSystem, check_order
from .._spline.spline import Spline

Edge = tuple[Hashable, Hashable]


def order_graph(order: Any, labels: list[Hashable]) -> Any:
    """The order as a networkx DiGraph on all the labels, with every implied edge."""
    import networkx as nx

    pairs = list(order.edges()) if isinstance(order, nx.DiGraph) else order
    if isinstance(pairs, nx.Graph) or not np.iterable(pairs):
        raise ValueError("order must be (lower, upper) pairs or a networkx DiGraph.")
    graph = nx.DiGraph()
    graph.add_nodes_from(labels)
    for pair in pairs:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"order must be (lower, upper) pairs, but holds {pair!r}.")
        for label in pair:
            if label not in graph:
                known = ", ".join(map(repr, labels[:10]))
                raise ValueError(f"order names {label!r}, which is not among the groups: {known}.")
        graph.add_edge(*pair)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [lower for lower, _ in nx.find_cycle(graph)]
        chain = " <= ".join(map(str, [*cycle, cycle[0]]))
        raise ValueError(f"order has a cycle, {chain}; remove one of these pairs.")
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
    backend: str | None,
    tol: float,
) -> tuple[dict[Hashable, Spline], float]:
    """The curves of statements with one system and one domain, and their joint gap."""
    joint = _Joint(statements)
    lam = np.concatenate([lams[label] for label in statements])
    try:
        spline = solve(Problem(joint.statement(edges)), lam, backend, tol)
    except SIPError as error:
        error.best = None if error.best is None else joint.parts(error.best, lams)
        raise
    return joint.parts(spline, lams), spline.cost - spline.lower_bound


class _Joint:
    def __init__(self, statements: dict[Hashable, Statement]) -> None:
        self.statements, self.one = statements, next(iter(statements.values()))
        check_order(len(statements) * self.one.system.states, "The ordered groups together have")
        self.system = LinearSystem.side_by_side([self.one.system] * len(statements))
        n, p, q = self.one.system.states, self.one.system.inputs, self.one.system.outputs
        self.columns = {
            label: np.append(i * n + np.arange(n), self.system.states + i * p + np.arange(p))
            for i, label in enumerate(statements)
        }
        self.outputs = {label: i * q + np.arange(q) for i, label in enumerate(statements)}

    def statement(self, edges: list[Edge]) -> Statement:
        own = self.statements.items()
        limits = [self._moved(limit, label) for label, one in own for limit in one.limits]
        pins = [self._moved(pin, label) for label, one in own for pin in one.pins]
        zero = Level(np.array(self.one.domain[:1]), np.zeros((1, 1)))
        each = np.eye(self.system.outputs)
        for lower, upper in edges:
            for weights in each[self.outputs[lower]] - each[self.outputs[upper]]:
                signal = np.append(weights @ self.system.C, np.zeros(self.system.inputs))
                limits.append(
                    Limit(f"{lower} <= {upper}", signal, 1.0, zero, self.one.domain, 0, weights)
                )
        return Statement(
            self.system, self._data(), self.one.axis, self.one.domain, (*limits,), (*pins,)
        )

    def _moved(self, item: Any, label: Hashable) -> Any:
        signal, outputs = np.zeros(self.system.states + self.system.inputs), None
        signal[self.columns[label]] = item.signal
        if item.outputs is not None:
            outputs = np.zeros(self.system.outputs)
            outputs[self.outputs[label]] = item.outputs
        return replace(item, name=f"{label}: {item.name}", signal=signal, outputs=outputs)

    def _data(self) -> Data:
        t = np.concatenate([one.data.t for one in self.statements.values()])
        y, weights = np.zeros((2, len(t), self.system.outputs))
        start = 0
        for label, one in self.statements.items():
            rows, outputs = slice(start, start := start + len(one.data.t)), self.outputs[label]
            y[rows, outputs], weights[rows, outputs] = one.data.y, one.data.weights
        order = np.argsort(t, kind="stable")
        return Data(t[order], y[order], weights[order])

    def parts(self, joint: Spline, lams: dict[Hashable, Floats]) -> dict[Hashable, Spline]:
        """Each group's curve. With the others held fixed, none can gain more than the joint gap."""
        frame, path, n = joint._curve.frame, joint._curve.trajectory, self.one.system.states
        splines, proved = {}, joint.guarantee is Guarantee.PROVED
        for label, statement in self.statements.items():
            columns = self.columns[label]
            own = Frame(frame.start, frame.length, frame.offset[columns], frame.scale[columns])
            states = np.ascontiguousarray(path.states[:, columns[:n]])
            inputs = np.ascontiguousarray(path.inputs[:, :, columns[n:] - self.system.states])
            system = own.scaled_system(statement.system)
            curve = Curve(
                statement, own, Trajectory(system, path.knots, states, inputs, path.degree)
            )
            cost = curve.cost(lams[label])
            lower_bound = cost - (joint.cost - joint.lower_bound)
            splines[label] = Spline._of(curve, cost, lower_bound, lams[label], proved)
        return splines
