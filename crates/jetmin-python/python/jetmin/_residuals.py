"""A user's residuals, as the callback and a callable loss need them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._calls import Array, Function, floats, vector
from ._sparse import scale_rows


@dataclass
class Remembered:
    """Keeps the latest residuals, and counts the calls made in this process."""

    function: Function
    calls: int = 0
    recent: dict[bytes, Array] = field(default_factory=dict)

    def __call__(self, x: Array) -> Array:
        key, self.calls = x.tobytes(), self.calls + 1
        if len(self.recent) > 2 * x.size + 8:
            del self.recent[next(iter(self.recent))]
        self.recent[key] = vector(self.function(x), "the result of fun")
        return self.recent[key]

    def at(self, x: Array) -> Array:
        known = self.recent.get(x.tobytes())
        return (self(x.copy()) if known is None else known).copy()


@dataclass(frozen=True)
class Softened:
    """Residuals whose squares are the terms of a loss, less its value at 0."""

    raw: Remembered
    slopes: Any
    loss: Function
    scale: float

    def _terms(self, r: Array) -> Array:
        terms = floats(self.loss((r / self.scale) ** 2), "the result of loss")
        if terms.shape != (3, r.size):
            raise ValueError(f"loss must return the shape {(3, r.size)}, but has {terms.shape}")
        return terms

    def offset(self, count: int) -> float:
        return float(self._terms(np.zeros(count))[0].sum()) * self.scale**2

    def _roots(self, r: Array) -> Array:
        (rho, slope, _), square = self._terms(r), (r / self.scale) ** 2
        # A loss such as sqrt(1 + z) - 1 loses its digits near 0, where its slope has them.
        rise = np.where(square < 1e-8, slope * square, rho - self._terms(0 * r)[0])
        return np.asarray(np.sign(r) * self.scale * np.sqrt(np.maximum(rise, 0)))

    def residuals(self, x: Array) -> Array:
        return self._roots(self.raw(x))

    def describe(self, x: Array, jacobian: Any) -> Any:
        """Turns the roots' Jacobian into SciPy's, for which JᵀJ stands for the Hessian."""
        r = self.raw.at(x)
        _, slope, bend = self._terms(r)
        curvature = np.maximum(slope + 2 * bend * (r / self.scale) ** 2, np.finfo(float).eps)
        with np.errstate(divide="ignore", invalid="ignore"):
            return scale_rows(jacobian, np.sqrt(curvature) / self._rates(r))

    def _rates(self, r: Array) -> Array:
        slope, roots = self._terms(r)[1], self._roots(r)
        return np.asarray(np.divide(slope * r, roots, out=np.sqrt(np.abs(slope)), where=roots != 0))

    def jacobian(self, x: Array) -> Any:
        return scale_rows(self.slopes(x), self._rates(self.raw.at(x)))
