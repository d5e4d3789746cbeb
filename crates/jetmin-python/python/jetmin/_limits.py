"""Bounds and constraints, in each of the forms that SciPy takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ._calls import Array, Call, bind, floats


@dataclass(frozen=True)
class Box:
    """Both sides are empty if there are no bounds."""

    lower: Array = field(default_factory=lambda: np.empty(0))
    upper: Array = field(default_factory=lambda: np.empty(0))

    def enter(self, x: Array) -> Array:
        """A copy of `x` within the bounds, where the user's functions can be called."""
        return np.clip(x, self.lower, self.upper) if self.lower.size else x.copy()


def _spread(limits: Any, count: int, name: str) -> Array:
    array = floats(limits, name)
    if array.ndim > 1 or array.size not in (1, count):
        raise ValueError(f"{name} have the shape {array.shape}, but {count} or 1 are needed")
    return np.full(count, array)


def box_from_sides(bounds: Any, n: int) -> Box:
    """From `Bounds` or (lower, upper), as `least_squares` takes them."""
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    if len(sides) != 2:
        raise ValueError("bounds must be a pair of the lower and the upper limits")
    if all(type(side) is float for side in sides) and tuple(sides) == (-np.inf, np.inf):
        return Box()
    lower, upper = (
        _spread(sides[0], n, "the lower bounds"),
        _spread(sides[1], n, "the upper bounds"),
    )
    for i in np.flatnonzero(~(lower <= upper))[:1]:
        raise ValueError(f"the bounds of x[{i}] are ({lower[i]}, {upper[i]}), which leave no room")
    return Box() if (lower == -np.inf).all() and (upper == np.inf).all() else Box(lower, upper)


def box_from_pairs(bounds: Any, n: int) -> Box:
    """From `Bounds` or a (low, high) for each variable, as `minimize` takes them."""
    if isinstance(bounds, Bounds):
        return box_from_sides(bounds, n)
    pairs = [] if bounds is None else list(bounds)
    if not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
        raise ValueError("bounds must hold a (low, high) pair for each variable")
    sides = [
        [none if pair[side] is None else floats(pair[side], "bounds").item() for pair in pairs]
        for side, none in enumerate((-np.inf, np.inf))
    ]
    return box_from_sides(sides, n) if pairs else Box()


@dataclass(frozen=True)
class Block:
    """lower <= c(x) <= upper, where c is given by `rows` or by `values`."""

    lower: list[float]
    upper: list[float]
    rows: list[list[float]] = field(default_factory=list)
    values: Call | None = None
    jacobian: Call | None = None
    first: Array | None = None
    """The values at the start, which told their number."""


def blocks(constraints: Any, x0: Array, box: Box) -> list[Block]:
    if isinstance(constraints, (Mapping, LinearConstraint, NonlinearConstraint)):
        constraints = [constraints]
    given = [] if constraints is None else constraints
    return [_block(each, f"constraint {i}", box.enter(x0)) for i, each in enumerate(given)]


def _block(constraint: Any, name: str, x: Array) -> Block:
    n = x.size
    if isinstance(constraint, Mapping):
        constraint = _from_dict(constraint, name)
    rows, values, jacobian, first = [], None, None, None
    if isinstance(constraint, LinearConstraint):
        rows = np.atleast_2d(floats(constraint.A, f"the matrix of {name}")).tolist()
        count = len(rows)
    elif isinstance(constraint, NonlinearConstraint):
        first = floats(constraint.fun(x), f"the result of {name}")
        count = first.size
        values = Call(constraint.fun, name, (count,))
        if callable(constraint.jac):
            jacobian = Call(constraint.jac, f"the jac of {name}", (count, n))
    else:
        raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint")
    lower, upper = (
        _spread(side, count, f"the limits of {name}") for side in (constraint.lb, constraint.ub)
    )
    return Block(lower.tolist(), upper.tolist(), rows, values, jacobian, first)


def _from_dict(constraint: Mapping[str, Any], name: str) -> Any:
    kind, args = str(constraint.get("type")).lower(), constraint.get("args", ())
    if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
        raise ValueError(f"{name} needs a 'type' of 'eq' or 'ineq', and a callable 'fun'")
    args = tuple(args) if np.iterable(args) and not isinstance(args, (str, Mapping)) else (args,)
    jac = constraint.get("jac")
    return NonlinearConstraint(
        bind(constraint["fun"], args),
        0.0,
        0.0 if kind == "eq" else np.inf,
        jac=bind(jac, args) if callable(jac) else "2-point",
    )
