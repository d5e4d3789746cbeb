"""Profile intervals beside lmfit, iminuit and brute force; and searches beside separate runs."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Any

import iminuit
import jetmin
import lmfit
import numpy as np
from nist import Regression, Vector
from scipy import optimize, stats

LEVEL = 0.95
AGREES = 1e-3
"""A limit is right within this share of the interval's width."""

STARTS = 20
BUDGET = 3000

INTERVALS = """## Profile intervals

These are the 95% limits of every parameter in NIST's nonlinear regressions, with no derivatives \
given. Lanczos1 is left out, since its residuals are mere rounding. A limit is right if it \
agrees with brute force to a thousandth of the interval's width. `fit` and lmfit's \
`conf_interval` get the residuals; `fit_likelihood` and iminuit's `minos` get only their sum. \
The evaluations are those after the fit, as a geometric mean over the problems.
"""

SEARCHES = f"""## Several starts

Each of NIST's regressions is searched three times with {STARTS} starts. The first start is \
NIST's nearer one, with each parameter multiplied by e to the power of half a standard normal \
number. The table counts the searches that reach the certified sum of squares to six digits, \
or to 1e-16 for Lanczos1, whose sum is rounding. It \
compares their evaluations with those of separate runs from the same starts, as a geometric \
mean. A separate run is cut off at {BUDGET:,} evaluations.
"""


@dataclass(frozen=True)
class Limits:
    """A row for each parameter, and the calls that they took after the fit."""

    sides: Vector
    calls: int


def names(problem: Regression) -> list[str]:
    return [f"b{i}" for i in range(problem.certified.size)]


def rise(problem: Regression) -> float:
    """The rise in the sum of squares at the limits, by the F distribution."""
    freedom = problem.y.size - problem.certified.size
    return float(problem.sum_of_squares * stats.f.ppf(LEVEL, 1, freedom) / freedom)


def brute_force(problem: Regression, index: int, sign: float) -> float:
    """Walks out in short steps of full minimisations, and then brackets the crossing."""
    best, free = problem.certified, np.arange(problem.certified.size) != index
    slopes = problem.jacobian(best)
    scale = np.linalg.norm(slopes, axis=0)
    reach = (
        np.sqrt(rise(problem))
        * np.linalg.norm(np.linalg.pinv(slopes / scale)[index])
        / scale[index]
    )
    others = best[free]
    solvers: Any = optimize

    def excess(value: float) -> float:
        nonlocal others
        whole = partial(np.insert, obj=index, values=value)
        tight: dict[str, Any] = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "x_scale": "jac"}
        found = solvers.least_squares(
            lambda p: problem.residuals(whole(p)),
            others,
            lambda p: problem.jacobian(whole(p))[:, free],
            method="lm",
            **tight,
        )
        others = found.x
        return float(2 * found.cost - problem.sum_of_squares - rise(problem))

    inside, step = best[index], sign * reach / 50
    while excess(inside + step) < 0:
        inside, step = inside + step, step * 1.03
        if abs(inside - best[index]) > 1e6 * reach:
            return float(sign * np.inf)
    return float(optimize.brentq(excess, inside, inside + step, xtol=1e-6 * reach))


def by_jetmin(problem: Regression, is_likelihood: bool) -> Limits:
    start = dict(zip(names(problem), problem.certified, strict=True))
    if is_likelihood:
        unit = 2 * rise(problem) / stats.chi2.ppf(LEVEL, 1)
        fit = jetmin.fit_likelihood(
            lambda **b: (problem.residuals([*b.values()]) ** 2).sum() / unit, start
        )
    else:
        fit = jetmin.fit(lambda _, **b: problem.model([*b.values()]), problem.x, problem.y, start)
    problem.calls = 0
    return Limits(np.array([[*fit.interval(name, LEVEL)] for name in start]), problem.calls)


def by_lmfit(problem: Regression) -> Limits:
    start = lmfit.create_params(**dict(zip(names(problem), problem.certified, strict=True)))
    minimizer = lmfit.Minimizer(lambda b: problem.residuals([*b.valuesdict().values()]), start)
    result = minimizer.leastsq()
    problem.calls = 0
    found = lmfit.conf_interval(minimizer, result, sigmas=[LEVEL])
    return Limits(np.array([[found[n][0][1], found[n][-1][1]] for n in start]), problem.calls)


def by_iminuit(problem: Regression) -> Limits:
    unit = rise(problem) / stats.chi2.ppf(LEVEL, 1)
    minuit = iminuit.Minuit(lambda b: (problem.residuals(b) ** 2).sum() / unit, problem.certified)
    minuit.print_level = -1
    minuit.migrad().hesse()
    problem.calls = 0
    errors = [[each.lower, each.upper] for each in minuit.minos(cl=LEVEL).merrors.values()]
    return Limits(np.array(minuit.values)[:, None] + np.array(errors), problem.calls)


def attempt(method: Callable[[Regression], Limits], problem: Regression) -> Limits | None:
    """None if the solver refuses."""
    try:
        return method(problem)
    except (ValueError, RuntimeError, lmfit.minimizer.MinimizerException):
        return None


def count_right(found: Limits | None, truth: Vector) -> int:
    if found is None:
        return 0
    finite = np.where(np.isfinite(truth), truth, np.nan)
    width = np.nan_to_num(np.diff(finite), nan=np.nanmax(np.abs(finite), axis=1, keepdims=True))
    return int(((found.sides == truth) | (np.abs(found.sides - finite) <= AGREES * width)).sum())


def exact_limits(problem: Regression) -> Vector:
    return np.array(
        [[brute_force(problem, i, sign) for sign in (-1, 1)] for i in range(problem.certified.size)]
    )


METHODS: dict[str, Callable[[Regression], Limits]] = {
    "`fit`": partial(by_jetmin, is_likelihood=False),
    "`fit_likelihood`": partial(by_jetmin, is_likelihood=True),
    "lmfit": by_lmfit,
    "iminuit": by_iminuit,
}


def intervals(problems: list[Regression]) -> Iterable[list[str]]:
    # Its residuals are mere rounding, so that no method can tell where its limits are.
    problems = [problem for problem in problems if problem.name != "Lanczos1"]
    truths = [exact_limits(problem) for problem in problems]
    found = {name: [attempt(method, p) for p in problems] for name, method in METHODS.items()}
    for name, own in found.items():
        right = sum(map(count_right, own, truths))
        ratios = [
            geometric_mean(
                a.calls / b.calls for a, b in zip(own, found[peer], strict=True) if a and b
            )
            for peer in ("lmfit", "iminuit")
        ]
        yield [
            name,
            f"{right} of {sum(truth.size for truth in truths)}",
            *(f"{r:.2f}" for r in ratios),
        ]


def searches(problems: list[Regression]) -> Iterable[list[str]]:
    for supply in ("residuals", "Jacobians"):
        random, single, reached, ratios = np.random.default_rng(0), 0, 0, []
        for problem in problems * 3:
            start = problem.start * np.exp(0.5 * random.normal(size=problem.start.size))
            jac = problem.jacobian if supply == "Jacobians" else "2-point"
            solve = partial(jetmin.least_squares, problem.residuals, jac=jac)
            target = problem.sum_of_squares * (1 + 1e-6) + 1e-16
            result = solve(start, starts=STARTS, max_nfev=STARTS * BUDGET)
            reached += 2 * result.cost <= target
            problem.calls = 0
            for other in starts_of(start):
                try:
                    cost = solve(other, max_nfev=BUDGET).cost
                except ValueError:
                    continue
                single += np.array_equal(other, start) and 2 * cost <= target
            ratios.append(result.nfev / problem.calls)
        yield [
            supply,
            f"{single} of {len(ratios)}",
            f"{reached} of {len(ratios)}",
            f"{geometric_mean(ratios):.2f}",
        ]


def starts_of(start: Vector) -> list[Vector]:
    """The starts of a search, which tries each once if the function has no value at any."""
    seen = []

    def nowhere(x: Vector) -> float:
        seen.append(x.copy())
        return np.nan

    with contextlib.suppress(ValueError):
        jetmin.minimize(nowhere, start, starts=STARTS)
    return seen
