"""The manual's recipes as models, beside hand-built families and CVXPY on a grid.

Each recipe has three functions of its size. The length of one is the number of tokens in its body.
"""

import inspect
import io
import time
import tokenize
from functools import partial

import cvxpy as cp
import numpy as np
from common import by_turns, check, table
from numpy import pi
from numpy.polynomial.chebyshev import chebvander
from scipy.special import entr, factorial, roots_legendre

import sip


def solve_families(cost, families, **rows):
    return sip.solve_exchange(sip.SemiInfiniteQP(None, cost, families, **rows))


class WeightedMinimax:
    def model(n=31):
        a = sip.Variable(n)
        passed = np.cos(np.arange(n) * sip.Index(0, 0.3 * pi)) @ a
        stopped = np.cos(np.arange(n) * sip.Index((0.3 + 2.5 / n) * pi, pi)) @ a
        return sip.solve_exchange(sip.Model(sip.sup(abs(passed - 1), 10 * abs(stopped))))

    def families(n=31):
        response, ripple = np.eye(n, n + 1), np.outer(np.eye(n)[0], np.eye(n + 1)[n])
        bands = (1, 1, (0, 0.3 * pi)), (10, 0, ((0.3 + 2.5 / n) * pi, pi))
        families = [
            sip.TrigonometricFamily(sign * weight * response - ripple, None, sign * gain, band)
            for weight, gain, band in bands
            for sign in (1, -1)
        ]
        return solve_families(np.eye(n + 1)[n], families)

    def cvxpy(n=31):
        a = cp.Variable(n)
        passed = np.cos(np.outer(np.linspace(0, 0.3 * pi, 300), np.arange(n))) @ a
        stopped = np.cos(np.outer(np.linspace((0.3 + 2.5 / n) * pi, pi, 600), np.arange(n))) @ a
        errors = cp.hstack([passed - 1, 10 * stopped])
        return cp.Problem(cp.Minimize(cp.norm_inf(errors))).solve()


class ComplexMinimax:
    def model(n=21):
        h, w, v = sip.Variable(n), sip.Index(0, 1), sip.Index(1 + 12.6 / n, pi)
        passed, stopped = (np.exp(-1j * np.arange(n) * x) @ h for x in (w, v))
        worst = sip.sup(abs(passed - np.exp(-2j / 7 * n * w)), abs(stopped))
        return sip.solve_exchange(sip.Model(worst))

    def families(n=21):
        worst = np.eye(n + 1)[n]

        def response(w):
            return np.exp(-1j * np.outer(w, np.arange(n + 1))) * (1 - worst)

        passed = sip.NormFamily(response, lambda w: np.exp(-2j / 7 * n * w), 0, (0, 1), c=worst)
        stopped = sip.NormFamily(response, 0, 0, (1 + 12.6 / n, pi), c=worst)
        return solve_families(worst, [passed, stopped])

    def cvxpy(n=21):
        h, w, v = cp.Variable(n), np.linspace(0, 1, 200), np.linspace(1 + 12.6 / n, pi, 300)
        passed, stopped = (np.exp(-1j * np.outer(x, np.arange(n))) @ h for x in (w, v))
        errors = cp.hstack([passed - np.exp(-2j / 7 * n * w), stopped])
        return cp.Problem(cp.Minimize(cp.max(cp.abs(errors)))).solve()


class SquaresUnderPeaks:
    def model(n=41):
        a = sip.Variable(n)
        passed = np.cos(np.arange(n) * sip.Index(0, 0.3 * pi)) @ a - 1
        stopped = np.cos(np.arange(n) * sip.Index((0.3 + 2.46 / n) * pi, pi)) @ a
        cost = sip.integral(passed**2) + sip.integral(stopped**2)
        return sip.solve_exchange(sip.Model(cost, [abs(passed) <= 0.02, abs(stopped) <= 0.004]))

    def families(n=41):
        bands = (1, 0.02, (0, 0.3 * pi)), (0, 0.004, ((0.3 + 2.46 / n) * pi, pi))
        families, R, d = [], [], []
        for gain, peak, (low, high) in bands:
            limits = {"b": gain + peak, "lower": gain - peak, "domain": (low, high)}
            families.append(sip.TrigonometricFamily(np.eye(n), None, **limits))
            nodes, weights = roots_legendre(int(0.55 * n * (high - low)) + 20)
            w, root = low + (high - low) * (nodes + 1) / 2, np.sqrt(weights * (high - low))
            R.append(root[:, None] * np.cos(np.outer(w, np.arange(n))))
            d.append(root * gain)
        problem = sip.SemiInfiniteQP.from_least_squares(np.vstack(R), np.concatenate(d), families)
        return sip.solve_exchange(problem)

    def cvxpy(n=41):
        a = cp.Variable(n)
        passed = np.cos(np.outer(np.arange(0, 0.3 * pi, 2e-3), np.arange(n))) @ a - 1
        stopped = np.cos(np.outer(np.arange((0.3 + 2.46 / n) * pi, pi, 2e-3), np.arange(n))) @ a
        cost = 2e-3 * (cp.sum_squares(passed) + cp.sum_squares(stopped))
        limits = [cp.abs(passed) <= 0.02, cp.abs(stopped) <= 0.004]
        return cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL")


class PlaneFilter:
    def model(n=6):
        u, v, a, z = sip.Index(0, pi), sip.Index(0, pi), sip.Variable((n, n)), sip.Variable()
        gain, radius = np.cos(range(n) * u) @ a @ np.cos(range(n) * v), np.hypot(u, v)
        limits = (abs(gain - 1) <= z).where(radius <= 1.2), (abs(gain) <= z).where(radius >= 2)
        return sip.solve_exchange(sip.Model(z, limits))

    def families(n=6):
        def rows(near, far, sign, t):  # a point is a share of a ray, and its angle
            rays = np.column_stack([np.cos(t[:, 1]), np.sin(t[:, 1])])
            ends = np.minimum(far, pi / rays.max(axis=1))
            u, v = (rays * (near + t[:, 0] * (ends - near))[:, None]).T
            gain = (
                np.cos(np.outer(u, range(n)))[:, :, None] * np.cos(np.outer(v, range(n)))[:, None]
            )
            return np.column_stack([sign * gain.reshape(len(t), -1), -np.ones(len(t))])

        bands = [(0, 1.2, 1, (0, pi / 2)), (2, 9, 0, (0, pi / 4)), (2, 9, 0, (pi / 4, pi / 2))]
        families = [
            sip.AffineFamily(partial(rows, near, far, sign), sign * gain, [(0, 1), angles])
            for near, far, gain, angles in bands
            for sign in (1, -1)
        ]
        return sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(n * n + 1)[-1], families))

    def cvxpy(n=6):
        w, a, z = np.linspace(0, pi, 80), cp.Variable((n, n)), cp.Variable()
        waves, radius = np.cos(np.outer(w, np.arange(n))), np.hypot(*np.meshgrid(w, w))
        gain = waves @ a @ waves.T
        limits = [cp.abs(gain - 1)[radius <= 1.2] <= z, cp.abs(gain)[radius >= 2] <= z]
        return cp.Problem(cp.Minimize(z), limits).solve()


class Antenna:
    def model(n=24):
        w, phase = sip.Variable(n, complex=True), sip.Index(1 + 9.6 / n, 1 + 2 * pi - 9.6 / n)
        side, main = (np.exp(1j * np.arange(n) * x) @ w for x in (phase, 1))
        return sip.solve_exchange(sip.Model(sip.sup(abs(side)), [main == 1]))

    def families(n=24):
        def rows(phase):
            waves = np.exp(1j * np.outer(phase, np.arange(n)))
            return np.column_stack([waves, 1j * waves, 0 * phase])

        worst, main = np.eye(2 * n + 1)[-1], rows(np.ones(1))[0]
        side = sip.NormFamily(rows, 0, 0, (1 + 9.6 / n, 1 + 2 * pi - 9.6 / n), c=worst)
        return solve_families(worst, side, A=[main.real, main.imag], b=[1, 0])

    def cvxpy(n=24):
        w, phase = cp.Variable(n, complex=True), np.linspace(1 + 9.6 / n, 1 + 2 * pi - 9.6 / n, 600)
        side, main = (np.exp(1j * np.outer(x, np.arange(n))) @ w for x in (phase, 1))
        return cp.Problem(cp.Minimize(cp.max(cp.abs(side))), [main == 1]).solve()


class Tuning:
    def model():
        k, s = sip.Variable(3), 1j * sip.Index(0, np.inf)
        top, bottom = k[0] * s + k[1] + k[2] * s**2, s * (s + 1) ** 3
        tuning = sip.Model(-k[1], [abs(bottom) <= 1.4 * abs(bottom + top)])
        return sip.solve_exchange(tuning, theta0=[0.5, 0.1, 0.1])

    def families():
        def excess(k, angle):  # the frequency is its tangent
            s = 1j * np.tan(angle)
            top, bottom = k[0] * s + k[1] + k[2] * s**2, s * (s + 1) ** 3
            return (abs(bottom) - 1.4 * abs(bottom + top)) * np.cos(angle) ** 4

        problem = sip.SemiInfiniteQP(None, [0, -1, 0], sip.NonlinearFamily(excess, (0, pi / 2)))
        return sip.solve_exchange(problem, theta0=[0.5, 0.1, 0.1])

    def cvxpy():
        k, s, last = cp.Variable(3), 1j * np.geomspace(1e-2, 1e2, 1000), [0.5, 0.1, 0.1]
        loop = np.column_stack([s, s**0, s**2]) / (s * (s + 1) ** 3)[:, None]
        for _ in range(10):  # the convex-concave procedure
            turn = np.exp(-1j * np.angle(1 + loop @ last))
            limit = cp.real(cp.multiply(turn, 1 + loop @ k)) >= 1 / 1.4
            value, last = cp.Problem(cp.Minimize(-k[1]), [limit]).solve(), k.value
        return value


class Moments:
    def model():
        c, t, tail = sip.Variable(5), sip.Index(0, np.inf), sip.Index(4, np.inf)
        above = [c @ t ** np.arange(5) >= 0, c @ tail ** np.arange(5) >= 1]
        return sip.solve_exchange(sip.Model(c @ [1, 1, 2, 6, 24], above))

    def families():
        def rows(angle):  # t is its tangent, and all is divided by (1 + t**2)**2
            return np.vander(np.sin(angle), 5, True) * np.vander(np.cos(angle), 5)

        whole = sip.AffineFamily(rows, None, (0, pi / 2), lower=0)
        tail = sip.AffineFamily(rows, None, (np.arctan(4), pi / 2), lower=lambda x: np.cos(x) ** 4)
        return solve_families([1, 1, 2, 6, 24], [whole, tail])

    def cvxpy():
        c, t, tail = cp.Variable(5), np.linspace(0, 20, 2000), np.linspace(4, 20, 2000)
        above = [np.vander(t, 5, True) @ c >= 0, np.vander(tail, 5, True) @ c >= 1]
        return cp.Problem(cp.Minimize(c @ np.array([1, 1, 2, 6, 24])), above).solve()


class Kernel:
    def model():
        c, t, k = sip.Variable(12), sip.Index(-np.log(2) / 2, np.log(2) / 2), np.arange(12, 26)
        error = (t.chebyshev(12) @ c - t**k @ (1 / factorial(k))) / np.exp(t)
        return sip.solve_exchange(sip.Model(sip.sup(abs(error))))

    def families():
        edge, k = np.log(2) / 2, np.arange(12, 26)

        def rows(sign, t):
            basis = chebvander(t / edge, 11) / np.exp(t)[:, None]
            return np.column_stack([sign * basis, -np.ones(len(t))])

        def rest(sign, t):
            return sign * t[:, None] ** k @ (1 / factorial(k)) / np.exp(t)

        sides = [
            sip.AffineFamily(partial(rows, s), partial(rest, s), (-edge, edge)) for s in (1, -1)
        ]
        return solve_families(np.eye(13)[12], sides)

    def cvxpy():
        c, t, k = (
            cp.Variable(12),
            np.linspace(-np.log(2) / 2, np.log(2) / 2, 999),
            np.arange(12, 26),
        )
        error = (chebvander(t / t[-1], 11) @ c - t[:, None] ** k @ (1e18 / factorial(k))) / np.exp(
            t
        )
        return cp.Problem(cp.Minimize(cp.norm_inf(error))).solve() / 1e18


class Entropy:
    def model():
        p, t = sip.Variable(30), sip.Index(0.5, 12)
        laplace = np.exp(-t * np.arange(30) / 29) @ p <= np.exp(-0.65 * t + 0.012 * t**2)
        return sip.solve_exchange(sip.Model(-np.sum(entr(p)), [np.sum(p) == 1, laplace]))

    def families():
        laplace = sip.AffineFamily(
            lambda t: np.c_[np.exp(-np.outer(t, np.arange(30) / 29)), 0 * t],
            lambda t: np.exp(-0.65 * t + 0.012 * t**2),
            (0.5, 12),
        )
        level = sip.NonlinearFamily(
            lambda x, t: np.full(len(t), x[:-1] @ np.log(x[:-1]) - x[-1]),
            (0, 1),
            lambda x, t: np.tile(np.r_[np.log(x[:-1]) + 1, -1], (len(t), 1)),
            convex=True,
        )
        rows = {"A": [[1] * 30 + [0]], "b": [1], "lb": [1e-12] * 30 + [-np.inf]}
        return solve_families(np.eye(31)[30], [laplace, level], **rows)

    def cvxpy():
        p, t = cp.Variable(30), np.linspace(0.5, 12, 300)
        laplace = np.exp(-np.outer(t, np.arange(30) / 29)) @ p <= np.exp(-0.65 * t + 0.012 * t**2)
        return cp.Problem(cp.Minimize(-cp.sum(cp.entr(p))), [cp.sum(p) == 1, laplace]).solve(
            "CLARABEL"
        )


RECIPES = {
    "Weighted minimax": WeightedMinimax,
    "Complex minimax": ComplexMinimax,
    "Least squares under peaks": SquaresUnderPeaks,
    "2-D filter": PlaneFilter,
    "Antenna array": Antenna,
    "PID tuning": Tuning,
    "Moment bound": Moments,
    "Kernel of exp": Kernel,
    "Entropy": Entropy,
}
LARGE = {
    "Weighted minimax": 1000,
    "Least squares under peaks": 1000,
    "Complex minimax": 1000,
    "Antenna array": 500,
}


def length(function):
    """Count the names, numbers and operators in a function's body."""
    body = inspect.getsource(function).split(":\n", 1)[1]
    tokens = tokenize.generate_tokens(io.StringIO(body).readline)
    return sum(token.type in (tokenize.NAME, tokenize.NUMBER, tokenize.OP) for token in tokens)


def agreed(name, ours, by_hand):
    check(ours.guarantee == "proved", f"the label of {name}")
    gaps = [1e-7, *(one.gap for one in (ours, by_hand) if one.gap < np.inf)]
    check(abs(ours.objective / by_hand.cost - 1) <= 2 * max(gaps), name)
    return str(by_hand.guarantee)


def small(name, recipe):
    ours = recipe.model()
    label = agreed(name, ours, recipe.families())
    # In pairs, so that each call finds the processor's caches as the other left them.
    own, by_hand = by_turns(recipe.model, recipe.families, least=3)
    again, peer = by_turns(recipe.model, recipe.cvxpy, least=3)
    lengths = f"{length(recipe.model)}, {length(recipe.cvxpy)}"
    return [name, lengths, 1e3 * own, own / by_hand, label, again / peer]


def large(name, size):
    results, seconds = [], []
    for solve in (RECIPES[name].model, RECIPES[name].families):
        start = time.perf_counter()
        results.append(solve(size))
        seconds.append(time.perf_counter() - start)
    return [name, seconds[0], seconds[0] / seconds[1], agreed(name, *results)]


def main():
    header = "Recipe", "Tokens: ours, CVXPY's", "Model (ms)", "/ hand-built", "Which is", "/ CVXPY"
    table("Models", header, (small(*item) for item in RECIPES.items()))
    header = "Recipe", "Model (s)", "/ hand-built", "Which is"
    table("Models of 1,000 unknowns", header, (large(*item) for item in LARGE.items()))


if __name__ == "__main__":
    main()
