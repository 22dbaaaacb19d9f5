"""Ordinary calls of the released API, with each argument spelled in every way that users might.

A release may refuse any of them. What it answered is what later versions must answer too.
"""

import datetime
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp

import sip
import splines
from splines import Bound, Equal
from splines.sklearn import SplineRegressor

T = np.arange(1.0, 13.0)
Y = np.round(np.sqrt(T) + 0.3 * np.sin(3 * T), 2)
WEIGHTS = 1.0 + T % 3
MASS = [1], [1, 0, 0]
ENDS = [Equal(0, 0), Equal(1, 1)]


class Either(tuple):
    """Values of one argument that are not spellings of each other. The first is the usual one."""


def spellings(value):
    """The value in other types and shapes, by name."""
    if isinstance(value, Either):
        return {f"choice {i}": other for i, other in enumerate(value[1:], 1)}
    if isinstance(value, bool):
        truthy = [1, np.True_, "yes", "linear", 2.0] if value else [0, np.False_, "", None]
        return {repr(other): other for other in truthy}
    if isinstance(value, str):
        return {"numpy": np.str_(value), "upper": value.upper(), "list": [value]}
    if isinstance(value, int | float):
        kinds = float, np.float32, np.float64, np.longdouble, np.array, str, Fraction, Decimal
        kinds += (int, np.int64, np.uint8) if value == int(value) and 0 <= value < 256 else ()
        kinds += (bool,) if value in (0, 1) else ()
        return {kind.__name__: kind(value) for kind in kinds} | {"list": [value]}
    if not isinstance(value, np.ndarray):
        return {}
    found = {
        "list": value.tolist(),
        "tuple": tuple(value.tolist()),
        "object": value.astype(object),
        "text": value.astype(str),
        "strided": np.repeat(value, 2, axis=0)[::2],
        "masked": np.ma.array(value),
        "frame": pd.DataFrame(value),
        "read-only": np.broadcast_to(value, value.shape),
    }
    if value.dtype.kind == "f":
        found |= {kind: value.astype(kind) for kind in ("float32", ">f8", "int64", "uint8")}
    if value.ndim == 2:
        found |= {"fortran": np.asfortranarray(value), "sparse": sp.csr_matrix(value)}
    else:
        series = pd.Series(value, index=np.arange(len(value))[::-1])
        found |= {"column": value[:, None], "row": value[None], "series": series}
        found |= {"nullable": series.convert_dtypes(), "category": series.astype("category")}
        found |= {"index": pd.Index(value), "first": value[0], "one": value[:1]}
    return found


def varied(title, function, **arguments):
    """The call as it stands, and again for each spelling of each argument."""
    usual = {name: x[0] if isinstance(x, Either) else x for name, x in arguments.items()}
    yield title, partial(function, **usual)
    for name, value in arguments.items():
        for spelling, other in spellings(value).items():
            yield f"{title}, {name} as {spelling}", partial(function, **usual | {name: other})


def of_curve(curve):
    start, end = curve.domain
    values = curve([start + (end - start) * share for share in (0, 0.25, 0.5, 0.75, 1)])
    return {"guarantee": curve.guarantee, "cost": curve.cost, "values": values}


def of_result(result):
    return {"guarantee": result.guarantee, "objective": result.objective, "theta": result.theta}


def fit(t=T, y=Y, lam=1.0, **options):
    return of_curve(splines.fit(t, y, lam=lam, **options))


def fits():
    yield from varied(
        "fit",
        fit,
        t=T,
        y=Y,
        lam=1.0,
        weights=WEIGHTS,
        shape="increasing",
        domain=np.array([0.0, 14.0]),
        missing="drop",
        basis="full",
        tol=1e-6,
    )
    days = pd.date_range("2024-01-01", periods=12)
    times = days, days.date, days.to_numpy("M8[D]"), days.tz_localize("UTC"), days - days[0]
    yield from varied(
        "fit with options",
        fit,
        t=Either([T, *times, range(12), T[::-1], T // 2, 1.7e9 + T, 1e-6 * T]),
        y=Either([Y, Y > 2, 0 * Y, 1e9 * Y, 1e-9 * Y, np.c_[Y, -Y]]),
        shape=Either(
            ["concave", None, [], ("increasing", "concave"), {"convex"}, "decreasing", "convex"]
        ),
        lam=Either([1.0, 1e-12, 1e12]),
        tol=Either([1e-6, 1e-10, 1e-13, 1e-14, 1e-15, 1e-16, 1e-20, 1e-300]),
        backend=Either([None, "riccati", "piqp", "clarabel", "daqp", "osqp", "highs"]),
        basis=Either(["full", "representer"]),
        weights=Either([None, 2, T > 3, T - 1]),
        x0=Either([None, [1, 0], np.array([[1.0], [0.0]]), (1, 1)]),
        system=Either(
            [
                None,
                MASS,
                (1, [1, 1, 0]),
                ([0, 0, 1], [1, 0, 0, 0]),
                ([1], [1, 0, 1, 0, 0]),
                ([[0, 1], [0, 0]], [0, 1], [1, 0]),
                [np.eye(2, k=1), [[0], [1]], [[1, 0]], [[0]]],
            ]
        ),
    )
    yield from varied("fit without limits", fit, tol=Either([1e-6, 1e-16, 1e-30]))
    yield "fit, lambda chosen", lambda: splines.fit(T, Y, shape="increasing").guarantee
    yield "fit, missing", partial(fit, y=[None, *Y[1:-1], np.nan], missing="drop")
    yield from varied(
        "Bound",
        lambda **bound: fit(constraints=[Bound(**bound)]),
        lower=0.0,
        upper=0.25,
        nu=1,
        on=np.array([2.0, 9.0]),
        output=0,
    )
    yield from varied(
        "Bound with options",
        lambda **bound: fit(constraints=[Bound(**bound)]),
        lower=Either([1.5, None, -np.inf, np.polynomial.Polynomial([1, 0.1])]),
        upper=Either([3, None, np.inf]),
        on=Either([None, (None, 5), (5, None), (-np.inf, np.inf), (3, 3), (0, 99)]),
    )
    yield from varied(
        "Equal",
        lambda **equal: fit(constraints=[Equal(**equal)]),
        t=np.array([2.0, 9.0]),
        value=np.array([1.0, 3.0]),
        nu=0,
    )
    limit = Bound(upper=3)
    containers = [limit], limit, (limit,), np.array([limit], object), {1: limit}.values(), None
    yield from varied("constraints", fit, constraints=Either(containers))
    yield "constraints from a generator", lambda: fit(constraints=(x for x in [limit]))


def plans():
    def plan(**options):
        return of_curve(splines.plan(MASS, **options))

    yield from varied(
        "plan",
        plan,
        domain=np.array([0.0, 1.0]),
        constraints=[Equal(1, 1), Bound(upper=1.3, nu=1), Bound(-9, 9, input=0)],
        x0=np.zeros(2),
        tol=1e-6,
    )
    tols = Either([1e-6, 1e-13, 1e-16, 1e-20])
    yield from varied("plan between ends", plan, domain=(0, 1), constraints=ENDS, tol=tols)


def groups():
    def fit_groups(**options):
        curves = splines.fit_groups(np.tile(T, 2), np.r_[Y, Y[::-1]], lam=1, **options)
        return {"labels": list(map(str, curves)), "cost": sum(x.cost for x in curves.values())}

    labels = np.repeat(["a", "b"], 12)
    yield from varied("groups", fit_groups, groups=labels, n_jobs=1, progress=False, tol=1e-6)
    orders = Either([[("a", "b")], [["b", "a"]], (("a", "b"),), {("a", "b")}, [], None])
    yield from varied("ordered groups", fit_groups, groups=list(labels), n_jobs=1, order=orders)
    kinds = [1, 2], [0.5, 1.5], [True, False], [(1, "a"), (2, "b")], ["", " "], [1, "1"]
    kinds += ([datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)],)
    others = Either([[label for label in pair for _ in T] for pair in kinds])
    yield from varied("groups by", fit_groups, groups=others, n_jobs=1)


def readings():
    curve = splines.fit(T, Y, lam=1, shape="increasing")
    at = np.array([2.0, 5.0])
    yield from varied("curve", curve, t=at, nu=1, extrapolate=False)
    yield from varied("curve beyond", curve, t=13.0, extrapolate=True)
    yield from varied("control", curve.control, t=at)
    yield from varied("state", curve.state, t=at)
    yield from varied("integrate", curve.integrate, a=2.0, b=5.0)
    yield from varied("inverse", curve.inverse, y=np.array([2.0, 3.0]), output=0, outside="nan")
    yield "to_ppoly", lambda: curve.to_ppoly()(at)
    yield "attributes", lambda: [curve.lam, curve.dropped, *curve.domain, *curve.span]

    # The width of a band is a statistical choice, which docs/upgrading.md lets a release change.
    def shape_of(method):
        return lambda **options: str(np.shape(method(**options)))

    draws = {"level": 0.5, "draws": 20, "seed": 1, "n_jobs": 1}
    yield from varied("band", shape_of(curve.band), t=at, **draws)
    seeds = Either([0, None, np.random.default_rng(0), np.random.SeedSequence(0), [1, 2], 2**70])
    yield from varied("band from", shape_of(curve.band), t=3, draws=20, n_jobs=1, seed=seeds)
    yield from varied(
        "inverse_interval", shape_of(curve.inverse_interval), y=2.0, weight=1.0, **draws
    )
    yield from varied(
        "plot", lambda **options: bool(curve.plot(**options).lines), band=False, label="a"
    )


def estimators():
    def predictions(X, y, sample_weight, at=((2,), (13,)), **options):
        return SplineRegressor(lam=1, **options).fit(X, y, sample_weight).predict(at)

    data = {"X": T[:, None], "y": Y, "sample_weight": WEIGHTS}
    yield from varied("regressor", predictions, **data, shape="increasing", extrapolate=True)
    zeros = {"sample_weight": np.r_[WEIGHTS[:5], 0, WEIGHTS[6:]]}
    yield from varied("regressor with a zero weight", predictions, **data | zeros)


def wave(t):
    return np.column_stack([np.sin(np.sqrt(2) * t), np.ones_like(t)])


def core():
    def solve(a=wave, b=1.0, domain=(0, 2), family=None, P=None, q=(-3, -1), **options):
        own = {key: options.pop(key) for key in ("lb", "ub", "G", "h", "A") if key in options}
        own |= {"b": options.pop("equal_to")} if "A" in own else {}
        limit = sip.AffineFamily(a, b, domain, **family or {})
        problem = sip.SemiInfiniteQP(np.eye(2) if P is None else P, q, limit, **own)
        method = sip.solve_uniform if {"epsilon", "intervals"} & {*options} else sip.solve_exchange
        return of_result(method(problem, **options))

    yield from varied(
        "exchange",
        solve,
        b=1.0,
        domain=np.array([0.0, 2.0]),
        P=np.eye(2),
        q=np.array([-3.0, -1.0]),
        lb=np.array([-4.0, -4.0]),
        ub=np.array([4.0, 4.0]),
        G=np.array([[1.0, 0.0]]),
        h=np.array([2.0]),
        theta0=np.zeros(2),
        tol=1e-8,
        max_rounds=50,
        time_limit=60.0,
        progress=False,
    )
    yield from varied(
        "exchange with options",
        solve,
        tol=Either([1e-8, 0.5, 2, 1e-12, 1e-16]),
        backend=Either([None, "piqp", "highs", "daqp", "clarabel", "osqp"]),
        time_limit=Either([None, np.inf]),
        domain=Either([(0, 2), [(0, 2)], sip.Union([(0, 1), (1.5, 2)]), (1, 1)]),
    )
    yield from varied("equalities", solve, A=np.array([[1.0, 1.0]]), equal_to=np.array([0.0]))
    yield from varied(
        "family",
        lambda **family: solve(family=family),
        lower=-5.0,
        name="wave",
        lipschitz=20.0,
        curvature=20.0,
    )
    yield from varied("uniform", solve, epsilon=0.01, r=5.0, mu=1.5, mu_b=0.0)
    yield from varied("uniform by count", solve, intervals=50)
    rounded = Either([2**0.5, 1.4142135, 1.414213, 1.41421, 1.4142, 1.414, 1.42])
    yield from varied("uniform with sqrt(2)", solve, epsilon=0.01, r=5, mu=rounded, mu_b=0)
    sloped = partial(solve, b=lambda t: 1 + t / 3, epsilon=0.01, r=5, mu=1.5)
    yield from varied("uniform with 1/3", sloped, mu_b=Either([1 / 3, 0.333333, 0.333331]))

    def of_family(make, **options):
        problem = sip.SemiInfiniteQP(np.eye(2), [-3, -1], make(**options))
        return of_result(sip.solve_exchange(problem))

    rows = np.array([[1.0, 0.0], [0.0, 1.0]])
    polynomial = partial(of_family, sip.PolynomialFamily)
    yield from varied("polynomial", polynomial, a=rows, b=np.array([1.0, 1.0]), basis="power")
    waves = partial(of_family, sip.TrigonometricFamily)
    yield from varied("waves", waves, cos=rows, sin=rows, b=1.0, frequencies=np.array([1.0, 2.0]))
    disc = partial(sip.NonlinearFamily, lambda x, t: x @ x + t * x[0] - 2)
    yield from varied("nonlinear", partial(of_family, disc), convex=True, domain=np.array([0.0, 1]))
    problem = sip.example("tfi2").problem
    verify = partial(sip.verify, problem)
    yield from varied("verify", lambda theta: verify(theta).max_violation, theta=np.ones(3))
    for name in sip.example_names():
        example = sip.example(name)
        yield f"example {name}", lambda x=example: x.optimum

    def columns(table):
        return dict.fromkeys(table.rows[0], "a column")

    yield from varied(
        "compare",
        lambda **options: columns(sip.compare(problem, **options)),
        intervals=Either([[10], (10, 20), np.array([10]), range(10, 12), 10]),
        epsilons=Either([[0.1], np.array([0.1]), [], 0.1]),
        r=5,
    )
    yield from varied(
        "benchmark",
        lambda **options: columns(sip.benchmark_backends(**options)),
        problems=Either([["tfi2"], "tfi2", ("tfi2",), [problem], {"mine": problem}]),
        backends=Either([["piqp"], "piqp", ("piqp",), {"piqp"}, np.array(["piqp"])]),
    )


def since_0_2():
    if not hasattr(splines, "plan_fastest"):
        return
    yield from varied(
        "fit since 0.2",
        fit,
        y=Y,
        shape=Either(["increasing", "peak", "valley", "sigmoid"]),
        loss=Either(["squared_error", "huber", "quantile", "poisson", "gamma"]),
        t_scale=Either(["linear", "log"]),
        time_limit=60.0,
        constraints=Either([(), [splines.Integral((2, 5), 6)]]),
    )
    yield from varied("periodic", fit, periodic=True, domain=(0, 12))
    yield from varied("df", fit, lam=None, df=4.0)
    yield from varied("rms", fit, lam=None, rms=0.2)
    yield from varied(
        "interpolate",
        lambda **options: of_curve(splines.interpolate(T, np.sort(Y), **options)),
        shape=Either([None, "increasing"]),
    )
    yield from varied(
        "quantiles",
        lambda levels: splines.fit_quantiles(T, Y, levels, lam=1).cost,
        levels=np.array([0.25, 0.75]),
    )
    yield from varied(
        "plan since 0.2",
        lambda **options: of_curve(splines.plan(MASS, domain=(0, 2), **options)),
        x0=[1, 0],
        Q=np.eye(2),
        R=1.0,
        Q_end=np.eye(2),
        drift=np.array([0.0, -1.0]),
        constraints=Either([(), [splines.Norm(0.5, input=[0])]]),
    )
    yield from varied(
        "fastest",
        lambda limit: (
            splines.plan_fastest(
                MASS, x0=[0, 0], x_end=[1, 0], constraints=[Bound(-limit, limit, input=0)]
            ).domain
        ),
        limit=Either([1, 4]),
    )
    curve = splines.fit(T, Y, lam=1)
    yield from varied("hold", curve, t=13.0, extrapolate="hold")
    yield "residuals", lambda: curve.residuals


def cases():
    for source in (fits, plans, groups, readings, estimators, core, since_0_2):
        yield from source()
