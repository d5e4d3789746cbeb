"""Sparse least squares beside SciPy. Each run has a process of its own, for its peak of memory."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jetmin
import numpy as np
from nist import Vector
from scipy import optimize, sparse
from scipy.spatial.transform import Rotation

ABOUT = """## Sparse least squares

Each cell gives jetmin's figure and then that of SciPy's `least_squares`. The chain is Broyden's \
tridiagonal system, with default settings. The bundle adjustment is simulated, and both solvers \
get the settings of SciPy's own example of one: `x_scale="jac"` and `ftol=1e-4`. The memory is \
what the call adds to the peak of its process. \
Each time is the shortest of five.
"""

VIEWS = 4
"""The cameras that see each point."""


@dataclass(frozen=True)
class Problem:
    residuals: Callable[[Vector], Vector]
    start: Vector
    pattern: Any
    jacobian: Callable[[Vector], Any]
    advice: dict[str, Any] = field(default_factory=dict)
    """What SciPy's own example of this kind of problem passes."""


def chain(n: int) -> Problem:
    """Broyden's tridiagonal system."""

    def slopes(x: Vector) -> Any:
        bands: Any = [-np.ones(n - 1), 3 - 4 * x, -2 * np.ones(n - 1)]
        return sparse.diags(bands, [-1, 0, 1]).tocsr()

    def residuals(x: Vector) -> Vector:
        return np.asarray((3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0])

    return Problem(residuals, -np.ones(n), slopes(-np.ones(n)), slopes)


def bundle(n: int) -> Problem:
    """Cameras along a street, each with six parameters, and points that nearby ones see."""
    random, cameras = np.random.default_rng(0), max(n // 200, 2 * VIEWS)
    points = (n - 6 * cameras) // 3
    nearest = random.integers(0, cameras - VIEWS + 1, points)
    which, what = (nearest[:, None] + np.arange(VIEWS)).ravel(), np.repeat(np.arange(points), VIEWS)
    poses = random.normal(0, 0.1, (cameras, 6)) + np.outer(np.arange(cameras), [0, 0, 0, 1, 0, 0])
    places = (
        random.uniform(-2, 2, (points, 3))
        + np.c_[nearest + VIEWS / 2, np.tile([0, 8], (points, 1))]
    )
    columns = np.c_[
        6 * which[:, None] + np.arange(6), 6 * cameras + 3 * what[:, None] + np.arange(3)
    ]

    def project(own: Vector) -> Vector:
        seen = Rotation.from_rotvec(own[:, :3]).apply(own[:, 6:] - own[:, 3:6])
        return np.asarray(800 * seen[:, :2] / seen[:, 2:]).ravel()

    def matrix(values: Vector) -> Any:
        rows = np.arange(0, values.size + 1, 9)
        return sparse.csr_matrix((values.ravel(), np.repeat(columns, 2, axis=0).ravel(), rows))

    def slopes(x: Vector) -> Any:
        own, steps = x[columns], 1e-5 * np.eye(9)
        return matrix(np.array([project(own + h) - project(own - h) for h in steps]).T / 2e-5)

    truth = np.r_[poses.ravel(), places.ravel()]
    observed = project(truth[columns]) + random.normal(0, 0.5, 2 * which.size)
    start = truth + np.r_[random.normal(0, 0.01, poses.size), random.normal(0, 0.1, places.size)]
    pattern = matrix(np.ones((observed.size, 9)))
    return Problem(
        lambda x: project(x[columns]) - observed,
        start,
        pattern,
        slopes,
        {"x_scale": "jac", "ftol": 1e-4},
    )


def peak() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def run(solver: str, kind: str, size: str, supply: str) -> None:
    """Prints the calls, the seconds, the megabytes that the run adds, and the cost."""
    problem, calls = {"chain": chain, "bundle": bundle}[kind](int(size)), 0

    def counted(x: Vector) -> Vector:
        nonlocal calls
        calls += 1
        return problem.residuals(x)

    given = {"jac": problem.jacobian} if supply == "Jacobian" else {"jac_sparsity": problem.pattern}
    module: Any = jetmin if solver == "jetmin" else optimize
    before, began = peak(), time.perf_counter()
    result = module.least_squares(counted, problem.start, **given, **problem.advice)
    print(calls, time.perf_counter() - began, peak() - before, result.cost)


def fastest(solver: str, kind: str, size: int, supply: str) -> list[float]:
    """What the fastest of five runs prints."""
    command = [sys.executable, __file__, solver, kind, str(size), supply]
    runs = [[*map(float, subprocess.check_output(command).split())] for _ in range(5)]
    return min(runs, key=lambda figures: figures[1])


def comparison() -> Iterable[list[str]]:
    for kind, sizes in (("chain", (2000, 20_000)), ("bundle", (1200, 12_000))):
        for size, supply in (
            (size, supply) for supply in ("Jacobian", "pattern") for size in sizes
        ):
            own, peer = (fastest(solver, kind, size, supply) for solver in ("jetmin", "scipy"))
            pairs = zip(own, peer, (".0f", ".3f", ".0f", ".7g"), strict=True)
            yield [kind, f"{size:,}", supply, *(f"{a:{form}} / {b:{form}}" for a, b, form in pairs)]


if __name__ == "__main__":
    run(*sys.argv[1:])
