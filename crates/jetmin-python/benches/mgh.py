"""The problems of Moré, Garbow and Hillstrom (1981), in NumPy.

Each function gives the residuals at a point, or at a stack of points. So a whole Jacobian is one
call, by complex steps, and a whole Hessian is one call, by differences of those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import cos, exp, log, sin, sqrt
from numpy.typing import NDArray

Array = NDArray[Any]

# fmt: off
BARD_Y = np.array([0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34,
    2.1, 4.39])
GAUSSIAN_Y = np.array([0.0009, 0.0044, 0.0175, 0.054, 0.1295, 0.242, 0.3521, 0.3989, 0.3521,
    0.242, 0.1295, 0.054, 0.0175, 0.0044, 0.0009])
MEYER_Y = np.array([34780.0, 28610.0, 23650.0, 19630.0, 16370.0, 13720.0, 11540.0, 9744.0,
    8261.0, 7030.0, 6005.0, 5147.0, 4427.0, 3820.0, 3307.0, 2872.0])
KOWALIK_OSBORNE_Y = np.array([0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342,
    0.0323, 0.0235, 0.0246])
KOWALIK_OSBORNE_U = np.array([4.0, 2.0, 1.0, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714,
    0.0625])
OSBORNE1_Y = np.array([0.844, 0.908, 0.932, 0.936, 0.925, 0.908, 0.881, 0.85, 0.818, 0.784,
    0.751, 0.718, 0.685, 0.658, 0.628, 0.603, 0.58, 0.558, 0.538, 0.522, 0.506, 0.49, 0.478,
    0.467, 0.457, 0.448, 0.438, 0.431, 0.424, 0.42, 0.414, 0.411, 0.406])
OSBORNE2_Y = np.array([1.366, 1.191, 1.112, 1.013, 0.991, 0.885, 0.831, 0.847, 0.786, 0.725,
    0.746, 0.679, 0.608, 0.655, 0.616, 0.606, 0.602, 0.626, 0.651, 0.724, 0.649, 0.649, 0.694,
    0.644, 0.624, 0.661, 0.612, 0.558, 0.533, 0.495, 0.5, 0.423, 0.395, 0.375, 0.372, 0.391,
    0.396, 0.405, 0.428, 0.429, 0.523, 0.562, 0.607, 0.653, 0.672, 0.708, 0.633, 0.668, 0.645,
    0.632, 0.591, 0.559, 0.597, 0.625, 0.739, 0.71, 0.729, 0.72, 0.636, 0.581, 0.428, 0.292,
    0.162, 0.098, 0.054])
# fmt: on
UP = np.arange(1.0, 100.0)


@dataclass(frozen=True)
class Problem:
    name: str
    residuals: Callable[[Array], Array]
    start: Array

    def value(self, x: Array) -> float:
        r = self.residuals(x)
        return float(r @ r)

    def jacobian(self, x: Array) -> Array:
        return np.asarray(self.residuals(x + 1e-30j * np.eye(x.size)).imag.T * 1e30)

    def gradient(self, x: Array) -> Array:
        r = self.residuals(x[..., None, :] + 1e-30j * np.eye(x.shape[-1]))
        return np.asarray((r.real * r.imag).sum(-1) * 2e30)

    def hessian(self, x: Array) -> Array:
        steps = np.diag(1e-6 * np.where(x == 0, 1, np.abs(x) + 1e-3 * np.abs(self.start) + 1e-6))
        ahead, behind = self.gradient(np.stack([x + steps, x - steps]))
        half = (ahead - behind) / (4 * np.diag(steps)[:, None])
        return np.asarray(half + half.T)


PROBLEMS: list[Problem] = []


def problem(*start: float) -> Callable[[Callable[[Array], Array]], Callable[[Array], Array]]:
    def add(residuals: Callable[[Array], Array]) -> Callable[[Array], Array]:
        PROBLEMS.append(Problem(residuals.__name__, residuals, np.array(start, dtype=float)))
        return residuals

    return add


def parts(x: Array) -> Any:
    return x if x.ndim == 1 else np.moveaxis(x, -1, 0)[..., None]


def each(*rows: Any) -> Array:
    return np.concatenate(rows, -1) if np.ndim(rows[0]) else np.array(rows)


def join(*blocks: Any) -> Array:
    return np.concatenate(blocks, -1)


def total(x: Array) -> Array:
    return np.asarray(x.sum(-1, keepdims=True))


@problem(-1.2, 1)
def rosenbrock(x: Array) -> Array:
    a, b = parts(x)
    return each(10 * (b - a**2), a - 1)


@problem(0.5, -2)
def freudenstein_roth(x: Array) -> Array:
    a, b = parts(x)
    return each(a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b)


@problem(0, 1)
def powell_badly_scaled(x: Array) -> Array:
    a, b = parts(x)
    return each(1e4 * a * b - 1, exp(-a) + exp(-b) - 1.0001)


@problem(1, 1)
def brown_badly_scaled(x: Array) -> Array:
    a, b = parts(x)
    return each(a - 1e6, b - 2e-6, a * b - 2)


@problem(1, 1)
def beale(x: Array) -> Array:
    a, b = parts(x)
    return each(a * (b - 1) + 1.5, a * (b**2 - 1) + 2.25, a * (b**3 - 1) + 2.625)


@problem(0.3, 0.4)
def jennrich_sampson(x: Array) -> Array:
    (a, b), i = parts(x), UP[:10]
    return np.asarray(exp(a * i) + exp(b * i) - 2 - 2 * i)


@problem(-1, 0, 0)
def helical_valley(x: Array) -> Array:
    a, b, c = parts(x)
    turn = np.arctan(b / a) / (2 * np.pi) + 0.5 * (a.real < 0)
    return each(10 * (c - 10 * turn), 10 * (sqrt(a**2 + b**2) - 1), c)


@problem(1, 1, 1)
def bard(x: Array) -> Array:
    (a, b, c), u, v = parts(x), UP[:15], UP[14::-1]
    return np.asarray(a + u / (b * v + c * np.minimum(u, v)) - BARD_Y)


@problem(0.4, 1, 0)
def gaussian(x: Array) -> Array:
    a, b, c = parts(x)
    return np.asarray(a * exp(-b * (c - (8 - UP[:15]) / 2) ** 2 / 2) - GAUSSIAN_Y)


@problem(0.02, 4000, 250)
def meyer(x: Array) -> Array:
    a, b, c = parts(x)
    return np.asarray(a * exp(b / (c + 45 + 5 * UP[:16])) - MEYER_Y)


@problem(5, 2.5, 0.15)
def gulf(x: Array) -> Array:
    (a, b, c), t = parts(x), UP / 100
    gap = b - 25 - (-50 * log(t)) ** (2 / 3)
    return np.asarray(exp(-((gap * np.sign(gap.real)) ** c) / a) - t)


@problem(0, 10, 20)
def box_3d(x: Array) -> Array:
    (a, b, c), t = parts(x), UP[:10] / 10
    return np.asarray(exp(-a * t) - exp(-b * t) - c * (exp(-t) - exp(-10 * t)))


@problem(3, -1, 0, 1)
def powell_singular(x: Array) -> Array:
    a, b, c, d = parts(x)
    return each(a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2)


@problem(-3, -1, -3, -1)
def wood(x: Array) -> Array:
    (a, b, c, d), k = parts(x), 10**0.5
    return each(10 * (b - a**2), a - 1, 3 * k * (d - c**2), c - 1, k * (b + d - 2), (b - d) / k)


@problem(0.25, 0.39, 0.415, 0.39)
def kowalik_osborne(x: Array) -> Array:
    (a, b, c, d), u = parts(x), KOWALIK_OSBORNE_U
    return np.asarray(a * u * (u + b) / (u * (u + c) + d) - KOWALIK_OSBORNE_Y)


@problem(25, 5, -5, -1)
def brown_dennis(x: Array) -> Array:
    (a, b, c, d), t = parts(x), UP[:20] / 5
    return np.asarray((a + b * t - exp(t)) ** 2 + (c + d * sin(t) - cos(t)) ** 2)


@problem(0.5, 1.5, -1, 0.01, 0.02)
def osborne1(x: Array) -> Array:
    (a, b, c, d, e), t = parts(x), 10 * (UP[:33] - 1)
    return np.asarray(a + b * exp(-d * t) + c * exp(-e * t) - OSBORNE1_Y)


@problem(1, 2, 1, 1, 1, 1)
def biggs_exp6(x: Array) -> Array:
    (a, b, c, d, e, f), t = parts(x), UP[:13] / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return np.asarray(c * exp(-a * t) - d * exp(-b * t) + f * exp(-e * t) - y)


@problem(1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5)
def osborne2(x: Array) -> Array:
    p, t = parts(x), (UP[:65] - 1) / 10
    peaks = sum(p[k] * exp(-p[k + 4] * (p[k + 7] - t) ** 2) for k in (1, 2, 3))
    return np.asarray(p[0] * exp(-p[4] * t) + peaks - OSBORNE2_Y)


@problem(*[0] * 6)
def watson(x: Array) -> Array:
    powers, a, b = (UP[:29] / 29) ** np.arange(6)[:, None], x[..., :1], x[..., 1:2]
    return join((x[..., 1:] * UP[:5]) @ powers[:5] - (x @ powers) ** 2 - 1, a, b - a**2 - 1)


@problem(*[-1.2, 1] * 5)
def extended_rosenbrock(x: Array) -> Array:
    return join(10 * (x[..., 1::2] - x[..., ::2] ** 2), x[..., ::2] - 1)


@problem(*[3, -1, 0, 1] * 3)
def extended_powell(x: Array) -> Array:
    a, b, c, d = (x[..., k::4] for k in range(4))
    return join(a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2)


@problem(1, 2, 3, 4)
def penalty1(x: Array) -> Array:
    return join(1e-5**0.5 * (x - 1), total(x**2) - 0.25)


@problem(*[0.5] * 4)
def penalty2(x: Array) -> Array:
    e, y, k = exp(x / 10), exp(UP[1:4] / 10) + exp(UP[:3] / 10), 1e-5**0.5
    pairs, singles = k * (e[..., 1:] + e[..., :-1] - y), k * (e[..., 1:] - exp(-0.1))
    return join(x[..., :1] - 0.2, pairs, singles, total(UP[3::-1] * x**2) - 1)


@problem(*(1 - UP[:10] / 10))
def variably_dimensioned(x: Array) -> Array:
    moment = total(UP[:10] * (x - 1))
    return join(x - 1, moment, moment**2)


@problem(*[0.1] * 10)
def trigonometric(x: Array) -> Array:
    return np.asarray(total(cos(x)) - 10 + UP[:10] * (cos(x) - 1) + sin(x))


@problem(*[0.5] * 40)
def brown_almost_linear(x: Array) -> Array:
    return join(x[..., :-1] + total(x) - 41, x.prod(-1, keepdims=True) - 1)


@problem(*(UP[:10] / 11 * (UP[:10] / 11 - 1)))
def discrete_boundary_value(x: Array) -> Array:
    r = 2 * x + (x + UP[:10] / 11 + 1) ** 3 / 242
    r[..., 1:] -= x[..., :-1]
    r[..., :-1] -= x[..., 1:]
    return np.asarray(r)


@problem(*(UP[:10] / 11 * (UP[:10] / 11 - 1)))
def discrete_integral(x: Array) -> Array:
    t = UP[:10] / 11
    return np.asarray(x + (x + t + 1) ** 3 @ (np.minimum.outer(t, t) - np.outer(t, t)) / 22)


@problem(*[-1] * 10)
def broyden_tridiagonal(x: Array) -> Array:
    r = (3 - 2 * x) * x + 1
    r[..., 1:] -= x[..., :-1]
    r[..., :-1] -= 2 * x[..., 1:]
    return np.asarray(r)


@problem(*[-1] * 10)
def broyden_banded(x: Array) -> Array:
    band = np.tri(10, k=1) - np.tri(10, k=-6) - np.eye(10)
    return np.asarray(x * (2 + 5 * x**2) + 1 - (x * (1 + x)) @ band.T)


@problem(*[1] * 10)
def linear_full_rank(x: Array) -> Array:
    return np.asarray(x - total(x) / 5 - 1)


@problem(*[1] * 10)
def linear_rank1(x: Array) -> Array:
    return np.asarray(UP[:10] * total(UP[:10] * x) - 1)


@problem(*[1] * 10)
def linear_rank1_zero_edges(x: Array) -> Array:
    return np.asarray(np.r_[0, UP[:8], 0] * total(UP[1:9] * x[..., 1:9]) - 1)


@problem(*(UP[:8] / 9))
def chebyquad(x: Array) -> Array:
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, 8)[..., 1:].mean(-2)
    return np.asarray(means + np.array([0, 1 / 3, 0, 1 / 15, 0, 1 / 35, 0, 1 / 63]))
