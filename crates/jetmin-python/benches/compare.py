"""jetmin beside SciPy, and beside the default solvers of statsmodels and lmfit, as Markdown."""

import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import inference
import jetmin
import lmfit
import nist
import numpy as np
import scipy
import sparse_fits
import statsmodels.api as sm
from mgh import PROBLEMS, Problem
from scipy import optimize

REPEATS = 5

PEERS = {
    "values": ["BFGS", "L-BFGS-B", "SLSQP", "Nelder-Mead", "Powell"],
    "gradients": ["BFGS", "L-BFGS-B", "SLSQP", "CG"],
    "Hessians": ["trust-exact", "trust-krylov", "Newton-CG"],
    "residuals": ["lm", "trf"],
    "Jacobians": ["lm", "trf"],
}


@dataclass(frozen=True)
class Run:
    value: float
    seconds: float


def timed(solve: Callable[[], float]) -> Run:
    """The shortest of several."""
    runs = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        runs.append(Run(solve(), time.perf_counter() - began))
    return min(runs, key=lambda run: run.seconds)


def solve(problem: Problem, level: str, peer: str | None) -> float:
    """Each solver has its default settings."""
    module: Any = optimize if peer else jetmin
    named = {"method": peer} if peer else {}
    try:
        if level in ("residuals", "Jacobians"):
            slopes = problem.jacobian if level == "Jacobians" else "2-point"
            return problem.value(
                module.least_squares(problem.residuals, problem.start, slopes, **named).x
            )
        jac = None if level == "values" else problem.gradient
        hess = problem.hessian if level == "Hessians" else None
        return problem.value(
            module.minimize(problem.value, problem.start, jac=jac, hess=hess, **named).x
        )
    except ValueError:
        return math.inf


def table(head: list[str], rows: Iterable[list[str]]) -> None:
    for row in [head, ["---"] * len(head), *rows]:
        print(f"| {' | '.join(row)} |")
    print()


def whole_solves() -> Iterable[list[str]]:
    runs = {
        (level, peer): [timed(partial(solve, problem, level, peer)) for problem in PROBLEMS]
        for level, peers in PEERS.items()
        for peer in [None, *peers]
    }
    targets = []
    for i, problem in enumerate(PROBLEMS):
        # The lowest value on which a third of the runs agree or improve.
        values = sorted(run[i].value for run in runs.values() if not math.isnan(run[i].value))
        least = values[len(runs) // 3]
        targets.append(
            least + min(1e-6 * (problem.value(problem.start) - least), 1e-6 * least + 1e-8)
        )

    def solved(level: str, peer: str | None) -> set[int]:
        return {i for i, run in enumerate(runs[level, peer]) if run.value <= targets[i]}

    for level, peers in PEERS.items():
        cells = []
        for peer in peers:
            both = solved(level, None) & solved(level, peer)
            ratio = geometric_mean(
                runs[level, None][i].seconds / runs[level, peer][i].seconds for i in both
            )
            cells.append(f"{peer} {ratio:.2f} ({len(solved(level, peer))})")
        yield [level, str(len(solved(level, None))), ", ".join(cells)]


def clients() -> Iterable[list[str]]:
    random = np.random.default_rng(0)
    design = sm.add_constant(random.normal(size=(2000, 5)))
    score = design @ [0.5, 1.0, -0.7, 0.3, 0.0, 0.2]
    logit = sm.Logit(random.random(score.size) < 1 / (1 + np.exp(-score)), design)
    counts = sm.NegativeBinomial(random.negative_binomial(2, 2 / (2 + np.exp(score))), design)
    series = sm.tsa.arma_generate_sample(
        [1, -0.6, 0.2], [1, 0.4], 500, distrvs=random.standard_normal
    )
    arima = sm.tsa.ARIMA(series.cumsum(), order=(2, 1, 1))
    t = np.linspace(-5, 8, 400)
    peak = lmfit.models.VoigtModel() + lmfit.models.ConstantModel()
    y = peak.eval(peak.make_params(amplitude=9, center=1.5, sigma=0.7, c=0.4), x=t) + random.normal(
        0, 0.05, t.size
    )

    def fit_peak() -> float:
        return float(peak.fit(y, peak.make_params(amplitude=5, center=1, sigma=1, c=0), x=t).chisqr)

    def fit_peak_through_jetmin() -> float:
        with jetmin.instead_of_scipy():
            start = peak.make_params(amplitude=5, center=1, sigma=1, c=0)
            return float(peak.fit(y, start, x=t, method="least_squares").chisqr)

    ours = {"method": "minimize", "min_method": jetmin.minimize}
    # As its default does: for this model the gradient of statsmodels is inexact, and its Hessian
    # raises when it is called.
    by_values = {"strategy": "interpolation"}
    fits: dict[str, list[Callable[[], float]]] = {
        "logit, −log-likelihood": [
            lambda: -logit.fit(disp=0, **ours).llf,
            lambda: -logit.fit(disp=0).llf,
        ],
        "negative binomial, the same": [
            lambda: -counts.fit(disp=0, **ours).llf,
            lambda: -counts.fit(disp=0).llf,
        ],
        "ARIMA(2, 1, 1), the same": [
            lambda: -arima.fit(method_kwargs=ours | by_values).llf,
            lambda: -arima.fit().llf,
        ],
        "Voigt peak, χ²": [fit_peak_through_jetmin, fit_peak],
    }
    for name, pair in fits.items():
        own, default = map(timed, pair)
        if not own.value <= default.value * (1 + 1e-10):
            raise SystemExit(f"{name}: jetmin reached {own.value}, and the default {default.value}")
        yield [
            name,
            f"{own.value:.9f}",
            f"{default.value:.9f}",
            f"{own.seconds / default.seconds:.2f}",
        ]


def portfolio(n: int) -> list[str]:
    """The least variance less the gain, for shares that add up to 1."""
    random = np.random.default_rng(n)
    risk = np.cov(random.normal(size=(n, 3 * n)) * random.uniform(0.5, 2, (n, 1)))
    gain, calls = random.uniform(0, 0.1, n), {}

    def solve_by(module: Any) -> float:
        calls[module] = 0

        def row(w: Any) -> Any:
            calls[module] += 1
            return w.sum() - 1

        result = module.minimize(
            lambda w: w @ risk @ w - gain @ w,
            np.full(n, 1 / n),
            jac=lambda w: 2 * risk @ w - gain,
            bounds=[(0, 1)] * n,
            constraints=[{"type": "eq", "fun": row}],
        )
        return float(result.fun)

    own, peer = (timed(partial(solve_by, module)) for module in (jetmin, optimize))
    return [
        str(n),
        f"{own.value:.9f}",
        f"{peer.value:.9f}",
        f"{calls[jetmin]} / {calls[optimize]}",
        f"{own.seconds / peer.seconds:.2f}",
    ]


DECAY = """
import sys, timeit, jetmin, numpy as np
from scipy import optimize
module, count = {"jetmin": jetmin, "scipy": optimize}[sys.argv[1]], int(sys.argv[2])
model = lambda t, a, b, c: a * np.exp(-b * t) + c
t = np.linspace(0, 4, count)
y = model(t, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, count)
module.curve_fit(model, t[:: count // 50], y[:: count // 50], [1, 1, 1])
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before = peak()
seconds = min(timeit.repeat(lambda: module.curve_fit(model, t, y, [1, 1, 1]), number=1, repeat=50))
print(seconds, peak() - before)
"""
"""Prints a fit's time, and the kilobytes that it adds to the peak of a process of its own."""


def decay(count: int) -> list[str]:
    own, peer = (
        np.array(
            subprocess.check_output([sys.executable, "-c", DECAY, name, str(count)]).split(), float
        )
        for name in ("jetmin", "scipy")
    )
    times, sizes = (
        f"{1e3 * own[0]:.2f} / {1e3 * peer[0]:.2f}",
        f"{own[1] / 1e3:.0f} / {peer[1] / 1e3:.0f}",
    )
    return [f"{count:,}", times, sizes]


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "# Benchmarks from Python\n\n`cargo xtask bench-python --write-docs` writes this page.\n\n"
        "## Under other libraries\n\n"
        "Models of statsmodels and lmfit on simulated data, fitted through "
        "jetmin and through their default solver.\n"
    )
    table(["model", "jetmin", "default", "time / default's"], clients())
    print(
        "## Time\n\n"
        f"Whole solves of the {len(PROBLEMS)} MGH problems written in NumPy, beside SciPy "
        f"{scipy.__version__}, each with its default settings. Jacobians are taken by complex "
        "steps, and Hessians by differences of those. The figure is our wall-clock time over the "
        "peer's, as a geometric mean over the problems where both end at the least value; the "
        "number where the peer does is in brackets.\n"
    )
    table(["level", "we solve", "our time / the peer's"], whole_solves())
    if sys.platform == "linux":
        print("`curve_fit` on a decay with three parameters, whose model is very cheap.\n")
        table(["points", "ms: jetmin / SciPy", "MB: jetmin / SciPy"], map(decay, (50, 100_000)))
    print(
        "A portfolio with a gradient, bounds, and one linear row that is given as a function, "
        "beside SLSQP.\n"
    )
    head = ["assets", "jetmin", "SLSQP", "calls of the row: jetmin / SLSQP", "time / SLSQP's"]
    table(head, map(portfolio, (10, 100, 250)))
    problems = nist.load(Path(sys.argv[1]))
    print(inference.INTERVALS)
    table(
        ["method", "limits that are right", "evaluations / lmfit's", "/ iminuit's"],
        inference.intervals(problems),
    )
    print(inference.SEARCHES)
    head = ["given", "the first start alone", "the search", "evaluations / those of separate runs"]
    table(head, inference.searches(problems))
    if sys.platform == "linux":
        print(sparse_fits.ABOUT)
        head = ["problem", "variables", "given", "evaluations", "seconds", "MB", "final cost"]
        table(head, sparse_fits.comparison())


if __name__ == "__main__":
    main()
