"""What the native part is asked to do."""

import inspect
import itertools
import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._calls import Array, Call, Function
from ._limits import Block, Box
from ._result import Result
from ._sparse import Pattern

SETTINGS = frozenset(
    {"accuracy", "checkpoint", "inverse_hessian", "max_time", "memory_limit", "names", "noise"}
    | {"relative_noise", "saddle_check", "seed", "starts", "strategy", "target"}
)
"""The options that go to the Rust settings of the same name."""


@dataclass(frozen=True)
class Job:
    x0: Array
    lower: Array
    upper: Array
    settings: str
    blocks: list[Block]
    callback: Callable[[Array, float], bool] | None
    maxiter: int | None


@dataclass(frozen=True)
class Scalar:
    value: Call
    gradient: Call | None
    hessian: Call | None
    product: Call | None
    limits: Box | None = None
    """With these, `value` gives the rows of a simulation too."""
    row_jacobian: Call | None = None
    pattern: Pattern | None = None
    """With this, `hessian` gives one value for each of its entries."""


@dataclass(frozen=True)
class Shape:
    """What is told of each trial."""

    residuals: int | None
    loss: str
    f_scale: float
    limits: Box | None
    has_derivatives: bool


@dataclass(frozen=True)
class Squares:
    residuals: Call
    jacobian: Call | None
    start: Array
    first: Array
    loss: str
    f_scale: float
    absolute: bool
    pattern: Pattern | None
    """With this, `jacobian` gives one value for each of its entries."""


@dataclass(frozen=True)
class Objective:
    """Residuals and their Jacobian, or a negative log-likelihood and its gradient."""

    values: Call
    slopes: Call | None
    is_likelihood: bool
    loss: str = "linear"
    f_scale: float = 1.0
    absolute: bool = False


def limit(value: float | None, name: str) -> int | None:
    """A count, which people also write as 1e4 or inf."""
    if value is None or value == math.inf:
        return None
    if not value >= 0:
        raise ValueError(f"{name} is {value}, but must be at least 0")
    return min(int(value), 2**53)


_TIGHT = 1e-8
"""A tolerance under this asks for all the digits that rounding allows."""


def polish(norm: float | None, relative: Mapping[str, float | None]) -> float | None:
    """The gradient norm to go on to, once the run has converged whatever the units.

    So a tolerance can add digits, and can neither lose any nor make a solved problem fail.
    """
    given = {name: value for name, value in relative.items() if value is not None}
    for name, value in given.items():
        if not value >= 0:
            raise ValueError(f"{name} is {value}, but must be at least 0")
    return 0.0 if any(value < _TIGHT for value in given.values()) else norm


def _plain(value: Any) -> Any:
    if type(value) in (bool, int, str, list):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value


def settings_text(settings: Mapping[str, Any]) -> str:
    """The settings that are not None, as a file of settings would have them."""
    return json.dumps(_plain(settings))


def resumed(job: Job, best: Array | None, spent: int) -> Job:
    """The job that goes on from `best`, after this many evaluations."""
    settings = {} if best is None else json.loads(job.settings)
    # A checkpoint or a search must keep its start. The checkpoint knows the best point itself.
    if best is None or settings.keys() & {"checkpoint", "starts"}:
        return job
    if "max_evaluations" in settings:
        settings["max_evaluations"] = max(settings["max_evaluations"] - spent, 1)
    return replace(job, x0=best, settings=json.dumps(settings))


def watcher(
    callback: Function | None, describe: Callable[[Array, float], dict[str, Any]]
) -> Callable[[Array, float], bool] | None:
    """Calls any of SciPy's forms of callback, and says whether it asked to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError("callback must be callable")
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        parameters = inspect.Signature().parameters
    needed = [p for p in parameters.values() if p.default is p.empty and p.kind < p.VAR_POSITIONAL]

    steps = itertools.count(1)

    def watch(x: Array, value: float) -> bool:
        nit = next(steps)
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=Result(describe(x, value), nit=nit, niter=nit))
            elif len(needed) == 2:
                return bool(callback(np.copy(x), Result(describe(x, value), nit=nit, niter=nit)))
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    return watch
