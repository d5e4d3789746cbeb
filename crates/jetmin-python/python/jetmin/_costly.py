"""Constraints that cost as much as the function, and noticing those that do."""

import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ._calls import Array, Call, Function, Map
from ._job import Scalar
from ._limits import Block, Box

_LONG = 1.0
"""A run that has lasted this many seconds is worth a warning."""


@dataclass
class _Stacked:
    """Several functions' results, one after another, in a form that a process pool can pickle."""

    calls: list[Call]
    start: Array | None = None
    known: list[Array | None] = field(default_factory=list)
    """Their results at the start, where those have been paid for."""

    def __call__(self, x: Array) -> Array:
        is_start = self.known and (x == self.start).all()
        known = self.known if is_start else [None] * len(self.calls)
        self.known = []
        results = (
            call.convert(call.function(x.copy())) if old is None else old
            for call, old in zip(self.calls, known, strict=True)
        )
        return np.concatenate([result.ravel() for result in results])


def simulation(plain: Scalar, costly: list[Block], start: Array, workers: Map | None) -> Scalar:
    """One call for the value and the rows. Derivatives are used only if all of them are given."""
    lower = np.concatenate([block.lower for block in costly])
    upper = np.concatenate([block.upper for block in costly])
    calls = [
        replace(plain.value, workers=None),
        *(block.values for block in costly if block.values),
    ]
    outputs = _Stacked(calls, start, [None, *(block.first for block in costly)])
    value = Call(outputs, "fun", (1 + lower.size,), workers)
    slopes = [block.jacobian for block in costly if block.jacobian]
    if plain.gradient is None or len(slopes) < len(costly):
        return Scalar(value, None, None, None, Box(lower, upper))
    jacobian = Call(_Stacked(slopes), "jac", (lower.size * start.size,))
    return Scalar(value, plain.gradient, None, None, Box(lower, upper), jacobian)


def in_given_order(multipliers: Array, blocks: list[Block]) -> Array:
    """A simulation reports its own rows first."""
    is_cheap = [block.values is None for block in blocks for _ in block.lower]
    return multipliers[np.argsort(np.argsort(is_cheap, kind="stable"))]


class Stopwatch:
    """Times the rows that are taken as cheap, and warns once if they are most of a long run."""

    def __init__(self) -> None:
        self.began, self.spent, self.has_warned = time.perf_counter(), 0.0, False

    def watch(self, block: Block) -> Block:
        values, jacobian = (
            call and replace(call, function=self._timed(call.function))
            for call in (block.values, block.jacobian)
        )
        return replace(block, values=values, jacobian=jacobian)

    def _timed(self, function: Function) -> Function:
        def timed(x: Array) -> Any:
            before = time.perf_counter()
            result = function(x)
            now = time.perf_counter()
            self.spent += now - before
            if _LONG < now - self.began < 2 * self.spent and not self.has_warned:
                self.has_warned = True
                message = (
                    "the constraints take most of this run's time, since they are called freely; "
                    "with costly_constraints=True they are called only where the function is"
                )
                warnings.warn(message, OptimizeWarning, stacklevel=3)
            return result

        return timed
