"""NIST's certified regressions in NumPy. `jetmin-bench --write-nist` gives their data."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Model = Callable[[Any, Any], Any]


def _rational(x: Any, b: Any) -> Any:
    above = (len(b) + 1) // 2
    return polyval(x, b[:above]) / (1 + x * polyval(x, b[above:]))


def _waves(x: Any, b: Any) -> Any:
    terms = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in terms)


def _bells(x: Any, b: Any) -> Any:
    return b[0] * exp(-b[1] * x) + sum(
        h * exp(-(((x - c) / w) ** 2)) for h, c, w in (b[2:5], b[5:])
    )


MODELS: dict[str, Model] = {
    "bennett5": lambda x, b: b[0] * (b[1] + x) ** (-1 / b[2]),
    "boxbod misra1a": lambda x, b: b[0] * (1 - exp(-b[1] * x)),
    "chwirut1 chwirut2": lambda x, b: exp(-b[0] * x) / (b[1] + b[2] * x),
    "danwood": lambda x, b: b[0] * x ** b[1],
    "eckerle4": lambda x, b: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "enso": _waves,
    "gauss1 gauss2 gauss3": _bells,
    "hahn1 kirby2 thurber": _rational,
    "lanczos1 lanczos2 lanczos3": lambda x, b: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "mgh09": lambda x, b: b[0] * (x * x + b[1] * x) / (x * x + b[2] * x + b[3]),
    "mgh10": lambda x, b: b[0] * exp(b[1] / (x + b[2])),
    "mgh17": lambda x, b: b[0] + b[1] * exp(-b[3] * x) + b[2] * exp(-b[4] * x),
    "misra1b": lambda x, b: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "misra1c": lambda x, b: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "misra1d": lambda x, b: b[0] * b[1] * x / (1 + b[1] * x),
    "nelson": lambda x, b: b[0] - b[1] * x[:, 0] * exp(-b[2] * x[:, 1]),
    "rat42": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)),
    "rat43": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "roszman1": lambda x, b: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


@dataclass
class Regression:
    """It counts the calls of its model."""

    name: str
    x: Vector
    y: Vector
    start: Vector
    certified: Vector
    sum_of_squares: float
    formula: Model
    calls: int = 0

    def model(self, b: Any) -> Any:
        self.calls += 1
        return self.formula(self.x, np.asarray(b))

    def residuals(self, b: Any) -> Any:
        return self.model(b) - self.y

    def jacobian(self, b: Vector) -> Vector:
        """By complex steps, which are exact. It is not counted."""
        return np.array(
            [self.formula(self.x, b + 1e-100j * e).imag / 1e-100 for e in np.eye(b.size)]
        ).T


def load(path: Path) -> list[Regression]:
    formulas = {name: model for names, model in MODELS.items() for name in names.split()}
    regressions = []
    for entry in json.loads(path.read_text("utf-8")):
        name, y = entry["name"], np.array(entry["responses"])
        x = np.array(entry["predictors"]).reshape(y.size, -1).squeeze()
        start, certified = np.array(entry["start"]), np.array(entry["certified"])
        y = np.log(y) if name.lower() == "nelson" else y
        regressions.append(
            Regression(
                name, x, y, start, certified, entry["sum_of_squares"], formulas[name.lower()]
            )
        )
    return regressions
