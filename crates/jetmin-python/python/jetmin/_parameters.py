"""Parameters by name: their starts, their bounds, and passing them to the user's functions."""

import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._calls import Array, Function, floats

Sides = tuple[float | None, float | None]
Fixed = Iterable[str] | Mapping[str, float] | str


@dataclass(frozen=True)
class Parameters:
    names: list[str]
    start: Array
    lower: Array
    upper: Array


def index_of(name: str, names: list[str], where: str) -> int:
    if name not in names:
        raise ValueError(f"{where} names {name!r}, but the parameters are {', '.join(names)}")
    return names.index(name)


def _number(value: Any, what: str) -> float:
    array = floats(value, what)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{what} is {value!r}, but must be one number")
    return float(array.item())


def parameters(
    start: Mapping[str, float], bounds: Mapping[str, Sides] | None, fixed: Fixed | None
) -> Parameters:
    keys = list(start.keys()) if hasattr(start, "keys") else []
    if not keys or not all(isinstance(name, str) for name in keys):
        raise TypeError('start must give each parameter its first value by name, as in {"rate": 1}')
    if not isinstance(bounds, Mapping | None):
        raise TypeError('bounds must give (lower, upper) by name, as in {"rate": (0, None)}')
    given = dict(start) | (dict(fixed) if isinstance(fixed, Mapping) else {})
    names = list(dict(start))
    x = np.array([_number(given[name], f"the start of {name!r}") for name in names])
    lower, upper = np.full(x.size, -math.inf), np.full(x.size, math.inf)
    for name, sides in (bounds or {}).items():
        i = index_of(name, names, "bounds")
        if not hasattr(sides, "__len__") or len(sides) != 2:
            raise ValueError(f"the bounds of {name!r} are {sides!r}, but must be (lower, upper)")
        for limits, side in zip((lower, upper), sides, strict=True):
            limits[i] = limits[i] if side is None else _number(side, f"a bound of {name!r}")
        if lower[i] > upper[i]:
            raise ValueError(f"the bounds of {name!r} are {sides!r}, which leave no room")
    for name, value, low, high in zip(names, x, lower, upper, strict=True):
        if not math.isfinite(value):
            raise ValueError(f"the start of {name!r} is {value}, but must be finite")
        if not low <= value <= high:
            raise ValueError(
                f"the start of {name!r} is {value}, outside its bounds ({low}, {high})"
            )
    for name in [fixed] if isinstance(fixed, str) else () if fixed is None else fixed:
        i = index_of(name, names, "fixed")
        lower[i] = upper[i] = x[i]
    return Parameters(names, x, lower, upper)


def taken(function: Function, role: str, names: list[str], leading: int) -> list[str]:
    """Those of the names that a function takes, after this many arguments by position."""
    if not callable(function):
        raise TypeError(f"{role} must be callable")
    try:
        arguments = list(inspect.signature(function).parameters.values())[leading:]
    except (TypeError, ValueError):
        return names
    by_name = [p for p in arguments if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for p in by_name:
        if p.default is p.empty:
            index_of(p.name, names, role)
    if any(p.kind == p.VAR_KEYWORD for p in arguments):
        return names
    return [name for name in names if name in {p.name for p in by_name}]


def require_all(function: Function, role: str, names: list[str], leading: int) -> None:
    known = taken(function, role, names, leading)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"start names {unknown[0]!r}, which {role} does not take")


@dataclass(frozen=True)
class ByName:
    """Takes the parameters last and in order, and passes on the `wanted` ones by name."""

    function: Function
    names: list[str]
    wanted: list[str]

    def __call__(self, *arguments: Any) -> Any:
        leading = len(arguments) - len(self.names)
        values = dict(zip(self.names, arguments[leading:], strict=True))
        return self.function(*arguments[:leading], **{name: values[name] for name in self.wanted})

    def of_vector(self, p: Array) -> Any:
        return self(*p)
