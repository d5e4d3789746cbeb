"""The user's functions, and the numbers that go in and out of them."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

Array = NDArray[np.float64]
Function = Callable[..., Any]
Map = Callable[[Function, Iterable[Array]], Iterable[Any]]


def floats(value: Any, name: str) -> Array:
    """A new, contiguous array of any real numbers."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    elif isinstance(value, LinearOperator):
        value = value @ np.eye(value.shape[1])
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if value is None or array.dtype.kind in "cSU":
            raise TypeError(f"got {value!r:.60}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None


def vector(value: ArrayLike, name: str) -> Array:
    """The same, for a list or a single number."""
    array = np.atleast_1d(floats(value, name))
    if array.ndim > 1:
        raise ValueError(f"{name} must have one dimension, but has the shape {array.shape}")
    return array


@dataclass(frozen=True)
class WithArguments:
    """A function with its extra arguments, which a process pool can pickle."""

    function: Function
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    def __call__(self, *arrays: Array) -> Any:
        return self.function(*arrays, *self.args, **self.kwargs)


def bind(
    function: Function, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None = None
) -> Function:
    return WithArguments(function, args, kwargs or {}) if args or kwargs else function


@dataclass(frozen=True)
class Forgiving:
    """A function at points that the user did not choose, where a math error means no value."""

    function: Function
    start: Array
    """Here every exception is raised, since it is likely to be a mistake in the function."""
    blank: Any
    """What stands for no value."""

    def __call__(self, x: Array) -> Any:
        is_start = np.array_equal(x, self.start)
        try:
            with np.errstate(all=None if is_start else "ignore"):
                return self.function(x)
        except (ArithmeticError, ValueError):
            if is_start:
                raise
            return self.blank


@dataclass
class Call:
    """A function that must return an array of this shape."""

    function: Function
    name: str
    shape: tuple[int, ...]
    workers: Map | None = None

    def forgiving(self, start: Array) -> "Call":
        return replace(self, function=Forgiving(self.function, start, np.full(self.shape, np.nan)))

    def convert(self, result: Any) -> Array:
        array = floats(result, f"the result of {self.name}")
        sides = [[side for side in shape if side != 1] for shape in (array.shape, self.shape)]
        if sides[0] != sides[1]:
            wanted = f"the shape {self.shape}" if math.prod(self.shape) != 1 else "one number"
            raise ValueError(
                f"{self.name} must return {wanted}, but returned the shape {array.shape}"
            )
        return array.reshape(self.shape)

    @property
    def many(self) -> Callable[[list[Array]], Iterable[Any]] | None:
        workers = self.workers
        return None if workers is None else lambda points: workers(self.function, points)


_RECENT = 4
"""The number of gradients that `Joint` keeps, beside that of the lowest point."""


class Joint:
    """Splits a function that returns its value and its gradient, and counts its calls.

    A gradient that is asked for again may need a call that the solver does not count. So past
    `budget` calls the answers are NaN, and the function is left alone.
    """

    def __init__(self, function: Function, budget: int | None) -> None:
        self.function = function
        self.budget = math.inf if budget is None else budget
        self.calls = 0
        self.slopes: dict[bytes, Any] = {}
        self.lowest_x = b""
        self.lowest_value = math.inf

    def value(self, x: Array) -> Any:
        key = x.tobytes()
        if self.calls >= self.budget:
            self.slopes.setdefault(key, np.full(x.size, np.nan))
            return math.nan
        self.calls += 1
        both = self.function(x)
        try:
            value, slopes = both
        except (TypeError, ValueError):
            raise TypeError("with jac=True, fun must return a value and a gradient") from None
        if isinstance(value, float) and value < self.lowest_value:
            self.lowest_x, self.lowest_value = key, value
        self.slopes.pop(key, None)
        if len(self.slopes) > _RECENT:
            del self.slopes[next(old for old in self.slopes if old != self.lowest_x)]
        # A copy, since the function may write its next gradient to the same array.
        self.slopes[key] = slopes.copy() if hasattr(slopes, "copy") else slopes
        return value

    def gradient(self, x: Array) -> Any:
        key = x.tobytes()
        if key not in self.slopes:
            self.value(x)
        return self.slopes[key]


def open_workers(workers: int | Map | None, stack: ExitStack) -> Map | None:
    """A map-like callable as it is, or a pool of that many processes until `stack` closes."""
    if workers is None or callable(workers):
        return workers
    count = operator.index(workers)
    if count < 1 and count != -1:
        raise ValueError(f"workers is {count}, but must be positive, -1 for all cores, or a map")
    if count == 1:
        return None
    pool = ProcessPoolExecutor(None if count == -1 else count)
    stack.callback(pool.shutdown, cancel_futures=True)
    return pool.map
