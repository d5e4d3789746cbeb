"""Runs SciPy's solvers, with every default, on functions that the Rust benchmark evaluates.

Each line is a word and then numbers. The other end is `benches/src/bill/scipy.rs`.
"""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

Vector = NDArray[np.float64]


def send(word: str, x: Vector) -> None:
    print(word, *map(repr, x.tolist()), flush=True)


def ask(word: str, x: Vector) -> Vector:
    send(word, x)
    return np.array(sys.stdin.readline().split()[1:], float)


def solve(supply: str, method: str, start: Vector, bounds: optimize.Bounds) -> Vector:
    def gradient(x: Vector) -> Vector:
        return ask("derivative", x)

    def jacobian(x: Vector) -> Vector:
        return gradient(x).reshape(-1, x.size)

    solvers: Any = optimize
    if supply in ("Jacobians", "residuals"):
        slopes = jacobian if supply == "Jacobians" else "2-point"
        result = solvers.least_squares(lambda x: ask("residuals", x), start, slopes, bounds, method)
    else:
        jac = gradient if supply == "gradients" else None
        result = solvers.minimize(
            lambda x: ask("value", x)[0], start, (), method, jac, bounds=bounds
        )
    return np.asarray(result.x)


def main() -> None:
    warnings.simplefilter("ignore")
    while line := sys.stdin.readline():
        task, *numbers = line.split()
        supply, method = task.split(":")
        start, lower, upper = np.array(numbers, float).reshape(3, -1)
        send("done", solve(supply, method, start, optimize.Bounds(lower, upper)))


if __name__ == "__main__":
    main()
