"""Every two options are solved together and checked here, or are in the manual's table of refusals.

The judge uses public methods alone. It samples each requirement, finds the cost again by
quadrature, and holds the lower bound against the cost of other curves that keep the requirements.
"""

import pickle
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from oracles import loss_terms
from scipy.interpolate import PPoly

import splines
from splines import Bound, Equal, Integral, Norm

START, END, DAY = 1.0, 9.0, np.datetime64("2024-03-01")
GRID = np.linspace(START, END, 1601)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)

# Options of one kind are alternatives.
KINDS = {
    "data": ["design", "totals", "interpolate"],
    "curves": ["outputs", "order", "quantiles", "quantiles by group"],
    "axis": ["log", "dates"],
    "loss": ["huber", "poisson"],
    "shape": ["increasing", "peak", "sigmoid"],
    "smoothness": ["chosen lam", "gcv", "adaptive", "varying lam", "rms"],
    "basis": ["representer"],
    "others": [
        *("periodic", "domain", "x0", "system", "backend"),
        *("bound", "moving bound", "equal", "integral", "many integrals", "norm", "moving norm"),
        "soft bound",
    ],
}
PAIRS = [
    (a, b)
    for (kind, a), (other, b) in combinations([(k, x) for k in KINDS for x in KINDS[k]], 2)
    if kind != other or kind == "others"
]
GROUPED, CHARTS = ["order", "quantiles", "quantiles by group"], ["quantiles", "quantiles by group"]
# The first cell of a row in the manual's table, with the pairs that the row refuses.
REFUSED = {
    "`periodic`": (["periodic"], ["increasing", "sigmoid", "log"]),
    "A binomial, Poisson or gamma loss": (
        ["poisson"],
        ["design", "totals", "integral", "many integrals", "moving bound", "soft bound"],
    ),
    "Any loss but the square": (["huber", "poisson"], ["rms"]),
    '`basis="representer"`': (
        ["representer"],
        [
            *(
                "design",
                "huber",
                "poisson",
                "peak",
                "sigmoid",
                "varying lam",
                "adaptive",
                "periodic",
            ),
            *("integral", "many integrals", "soft bound"),
        ],
    ),
}
# The same for pairs of which the function that one option calls has no argument for the other.
ABSENT = {
    "`design` and `fit_totals`": (["design", "totals"], GROUPED),
    "`fit_quantiles`": (CHARTS, ["huber", "poisson", "rms", "x0"]),
    "`interpolate`": (
        ["interpolate"],
        [*GROUPED, "huber", "poisson", *KINDS["smoothness"], "x0", "backend"],
    ),
    '`basis="representer"`': (["representer"], ["totals", "interpolate", *GROUPED]),
}


def listed(table, pair):
    return any({a, b} == set(pair) for ones, others in table.values() for a in ones for b in others)


def test_the_manual_has_every_refusal():
    manual = (Path(__file__).parents[3] / "docs/models.md").read_text()
    table = manual.partition("## What does not go together")[2]
    rows = [line.split("|")[1].strip() for line in table.splitlines() if line.startswith("| ")]
    assert sorted(rows[1:]) == sorted(REFUSED | ABSENT)


class Setting:
    """The arguments for some options. Times are numbers from START to END until `time` has them."""

    def __init__(self, options):
        self.options, self.has = options, set(options).__contains__
        # piqp needs a minute for the last digits of a chart.
        self.tol = 1e-4 if self.has("backend") and set(CHARTS) & set(options) else 1e-6
        self.domain = (START, END + self.has("domain"))
        self.ceiling = Polynomial([2.6, 0.05] if self.has("moving bound") else [2.9])
        self.speed = Polynomial([0.6, 0.05] if self.has("moving norm") else [0.7])
        self.lam = PPoly([[0.02, -0.01], [0.01, 0.09]], [START, 5, END + 1])
        self.areas = [(2, 6, 9.0, 9.0)] * self.has("integral")
        if self.has("many integrals"):
            self.areas += [(a, a + 4, 7.0, 10.5 + a / 9) for a in np.arange(1, 5, 0.25)]

    def time(self, t):
        seconds = np.round(86_400 * (np.asarray(t) - START)).astype("m8[s]")
        return DAY + seconds if self.has("dates") else t

    def of_time(self, function):
        if not self.has("dates"):
            return function
        if isinstance(function, PPoly):
            return PPoly(function.c, function.x - START)
        return function(Polynomial([START, 1]))

    def truth(self, t):
        if self.has("interpolate"):  # a rise and a fall that every requirement here allows
            rises = self.has("increasing") or self.has("sigmoid")
            return 2.3 + 0.3 * (np.tanh(t - 4) if rises else -np.cos((t - 1) * np.pi / 4))
        return 1.5 + 2 * np.exp(-((t - 6) ** 2) / 5)

    def constraints(self):
        rules = [Integral(tuple(self.time([a, b])), None, *sides) for a, b, *sides in self.areas]
        if self.has("bound"):
            rules.append(Bound(upper=2.9))
        if self.has("moving bound"):
            rules.append(Bound(upper=self.of_time(self.ceiling)))
        if self.has("soft bound"):
            rules.append(Bound(upper=2.5, soft=0.5))
        if self.has("equal"):
            rules.append(Equal(self.time(4.5), 2.45))
        for name, upper in (("norm", 0.7), ("moving norm", self.of_time(self.speed))):
            rules += [Norm(self.widened(upper), nu=1)] * self.has(name)
        return rules

    def widened(self, speed):
        return speed * (3 if self.has("log") else 1)

    def rms(self):
        """A misfit within reach: that of a given lambda."""
        curves = Setting(set(self.options) - {"rms"}).solve()[1]
        return max(np.sqrt(np.mean(curve.residuals**2)) for curve, *_ in curves)

    def solve(self, factor=1.0):
        """The result's curves, each with its data and loss. ``factor`` is on a given lambda."""
        has, rng = self.has, np.random.default_rng(0)
        t = np.linspace(START, END, 5 if has("interpolate") or has("representer") else 17)
        options = {"constraints": self.constraints(), "periodic": has("periodic")}
        options |= {"shape": [x for x in KINDS["shape"] if has(x)]}
        options |= {"t_scale": "log"} if has("log") else {}
        options |= {"domain": tuple(self.time(self.domain))} if has("domain") else {}
        options |= {"system": ([1], [1, 0.3, 0])} if has("system") and not has("outputs") else {}
        if has("system") and has("outputs"):
            options["system"] = (
                np.eye(4, k=2) - 0.1 * np.diag([0, 0, 1, 1]),
                np.eye(4)[:, 2:],
                np.eye(2, 4),
            )
        columns = 1 + (has("outputs") or has("order") or has("quantiles by group"))
        y = np.tile(self.truth(t)[:, None], columns)
        if has("interpolate"):
            curve = splines.interpolate(self.time(t), y, **options)
            np.testing.assert_allclose(curve(self.time(t)).reshape(y.shape), y, atol=1e-8)
            return curve, [(curve, None, None, None)]

        lam = (
            self.of_time(PPoly(factor * self.lam.c, self.lam.x))
            if has("varying lam")
            else 0.03 * factor
        )
        options |= {} if has("chosen lam") else {"rms": self.rms()} if has("rms") else {"lam": lam}
        options |= {"lam": "gcv"} if has("gcv") else {"lam": "adaptive"} if has("adaptive") else {}
        options |= {"backend": "piqp", "tol": self.tol} if has("backend") else {}
        options |= (
            {"x0": [0.5 if has("poisson") else 2, 0] * (1 + has("outputs"))} if has("x0") else {}
        )
        if has("x0") and has("outputs") and has("system"):
            options["x0"] = [2, 2, 0, 0]
        options |= {"basis": "representer"} if has("representer") else {}
        loss = next((x for x in KINDS["loss"] if has(x)), "squared_error")
        options |= {"huber": {"loss": loss, "delta": 0.1}, "poisson": {"loss": loss}}.get(loss, {})
        y = y + 0.15 * rng.normal(size=y.shape)
        if has("design"):
            matrix = rng.dirichlet(np.full(len(t), 0.1), 14)
            curve = splines.fit(self.time(t), matrix @ y, design=matrix, **options)
            return curve, [(curve, matrix @ y, matrix @ curve(self.time(t)), (loss, 0.1))]
        if has("totals"):
            curve = splines.fit_totals(self.time(t[:-2]), self.time(t[2:]), y[1:-1], **options)
            seen = np.array([self.integral(curve, a, a + 1) for a in t[:-2]])
            return curve, [(curve, y[1:-1], seen, (loss, 0.1))]
        if not any(map(has, GROUPED)):
            curve = splines.fit(self.time(t), y, **options)
            return curve, [(curve, y, curve(self.time(t)), (loss, 0.1))]
        table = self.time(np.tile(t, columns)), y.T.ravel()
        groups = {"groups": np.arange(columns).repeat(len(t)), "n_jobs": 1}
        if has("order"):
            curves = splines.fit_groups(*table, order=[(0, 1)], **groups, **options)
            keys = [(key, key, (loss, 0.1)) for key in range(2)]
        else:
            curves = splines.fit_quantiles(
                *table, [0.3, 0.6], **(groups if columns > 1 else {}), **options
            )
            keys = [
                (key, 0, ("quantile", key)) if columns == 1 else (key, key[0], ("quantile", key[1]))
                for key in curves
            ]
        for error in curves.failures.values():
            raise error
        return curves, [
            (curves[key], y[:, j], curves[key](self.time(t)), own) for key, j, own in keys
        ]

    def quadrature(self, curve, start, end):
        """Nodes and weights in the user's t, between the curve's own breaks."""
        breaks = curve.latent.to_ppoly().x
        breaks = np.exp(breaks) if self.has("log") else breaks + START * self.has("dates")
        breaks = np.unique(np.append(breaks, [start, end]).clip(start, end))
        half = np.diff(breaks)[:, None] / 2
        return (breaks[:-1, None] + half * (NODES + 1)).ravel(), (half * WEIGHTS).ravel()

    def instants(self, t):
        microseconds = np.round(86_400e6 * (t - START)).astype("m8[us]")
        return DAY + microseconds if self.has("dates") else t

    def integral(self, curve, start, end):
        t, weights = self.quadrature(curve, start, end)
        return weights @ curve(self.instants(t))

    def excess(self, curve):
        """The area above the soft limit, by the trapezoidal rule in the model's own t."""
        t = np.linspace(*self.domain, 40_001)
        heights = (curve(self.instants(t)) - 2.5).clip(0).reshape(len(t), -1).sum(axis=1)
        return np.diff(np.log(t) if self.has("log") else t) @ (heights[1:] + heights[:-1]) / 2

    def cost(self, curves, lams):
        total = 0.0
        for (curve, y, seen, loss), lam in zip(curves, lams, strict=True):
            t, weights = self.quadrature(curve, *self.domain)
            weights = weights / (t if self.has("log") else 1)
            if self.has("soft bound"):
                total += 0.5 * self.excess(curve)
            weights = weights * (lam(t - START * self.has("dates")) if callable(lam) else lam)
            total += (weights @ curve.control(self.instants(t)) ** 2).sum()
            if y is not None:
                total += loss_terms(loss[0], y, seen.reshape(y.shape), loss[1]).sum()
        return total

    def check_requirements(self, curves):
        has, grid = self.has, self.instants(GRID)
        own = np.log(GRID) if has("log") else grid
        for curve, *_ in curves:
            assert curve.guarantee == "proved"
            values, slopes, bends = (
                x.reshape(len(GRID), -1)
                for x in (curve(grid), curve.latent(own, 1), curve.latent(own, 2))
            )
            assert not has("bound") or values.max() <= 2.9
            assert not has("moving bound") or (self.ceiling(GRID) + 1e-8 >= values.T).all()
            speeds = np.linalg.norm(slopes, axis=1) - 1e-8
            assert not has("norm") or speeds.max() <= self.widened(0.7)
            assert not has("moving norm") or (speeds <= self.widened(self.speed)(GRID)).all()
            assert not has("equal") or np.abs(curve(self.time(4.5)) - 2.45).max() < 1e-8
            assert not has("x0") or np.abs(slopes[0]).max() < 1e-8
            for a, b, lower, upper in self.areas:
                area = self.integral(curve, a, b)
                assert np.all((lower - 1e-7 <= area) & (area <= upper + 1e-7))
            if has("periodic"):
                first, last = curve.state(self.time(self.domain))
                np.testing.assert_allclose(first, last, atol=1e-8)
            assert not (has("increasing") or has("sigmoid")) or slopes.min() >= 0
            for signs in (
                np.sign(slopes if has("peak") else bends).T if has("peak") or has("sigmoid") else ()
            ):
                signs = signs[signs != 0]
                falls, rises = (np.count_nonzero(np.diff(signs) == step) for step in (-2, 2))
                assert falls <= 1 and rises <= has("periodic")
        for (lower, *_), (upper, *_) in list(pairwise(curves))[::2]:
            assert (lower(grid) <= upper(grid) + 1e-8).all()


@pytest.mark.parametrize("pair", [x for x in PAIRS if not listed(ABSENT, x)], ids=" + ".join)
def test_a_pair(pair):
    setting = Setting(pair)
    if listed(REFUSED, pair):
        with pytest.raises(ValueError, match=r"periodic|loss"):
            setting.solve()
        return
    result, curves = setting.solve()
    setting.check_requirements(curves)
    lams = [curve.lam for curve, *_ in curves]
    assert result.cost == pytest.approx(setting.cost(curves, lams), rel=1e-7)
    assert result.cost - result.lower_bound <= setting.tol * result.cost
    if not {"chosen lam", "gcv", "adaptive", "rms", "interpolate"} & set(pair):
        # A curve for a lambda that is a little off costs only a little more.
        assert result.lower_bound <= setting.cost(setting.solve(1.01)[1], lams) * (1 + 1e-9)
    curve = curves[0][0]
    again, times = pickle.loads(pickle.dumps(curve)), setting.instants(GRID[::50])
    assert (again(times) == curve(times)).all() and again.summary() == curve.summary()
