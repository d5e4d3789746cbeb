"""Ask and tell."""

from __future__ import annotations

import operator
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._calls import Array, Call, floats, vector
from ._job import SETTINGS, Job, Shape, limit, settings_text
from ._limits import Box, blocks, box_from_pairs
from ._minimize import describe
from ._result import Result, python_names


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate. Its `id` names it within the run, and survives a restart."""

    id: int
    x: Array


@dataclass(frozen=True)
class _Told:
    trial: Trial
    numbers: Array


class Solver:
    """A run that hands out its points, for a function that you evaluate wherever you like.

    It can be pickled, and keeps its answers to replay them. The result does not depend on the
    order in which the trials of a batch are told.

    Parameters
    ----------
    x0, bounds, constraints
        As in `minimize`. The constraints must be cheap, since the solver calls them itself.
    batch
        The number of trials that you evaluate side by side.
    residuals, loss, f_scale
        The number of residuals, if you tell those in place of a value, and their loss.
    limits
        A (low, high) pair for each row, if you tell ``(value, rows)`` from a simulation.
    jac
        Whether you tell derivatives too: ``(value, gradient)``, ``(residuals, jacobian)`` or
        ``(value, rows, gradient, jacobian)``.
    maxfev, **options
        As in `minimize`. With `checkpoint`, each answer is on disk when `tell` returns, and a
        new solver on that file awaits the same trials.
    """

    def __init__(
        self,
        x0: ArrayLike,
        *,
        batch: int = 1,
        bounds: Any = None,
        constraints: Any = (),
        residuals: int | None = None,
        loss: str = "linear",
        f_scale: float = 1.0,
        limits: Any = None,
        jac: bool = False,
        maxfev: float | None = None,
        **options: Any,
    ) -> None:
        if unknown := sorted(options.keys() - SETTINGS - {"method", "gtol"}):
            raise TypeError(f"unexpected keyword arguments: {', '.join(unknown)}")
        if operator.index(batch) < 1:
            raise ValueError(f"batch is {batch}, but must be at least 1")
        if residuals is not None and (limits is not None or operator.index(residuals) < 1):
            raise ValueError("residuals must be a count of at least 1, and excludes limits")
        start, self.batch = vector(x0, "x0"), batch
        box, rows = box_from_pairs(bounds, start.size), _rows(limits)
        options["tolerance"] = options.pop("gtol", None)
        options |= {
            "workers": batch,
            "max_evaluations": limit(maxfev, "maxfev"),
            "keep_model": True,
        }
        self._job = Job(
            start,
            box.lower,
            box.upper,
            settings_text(options),
            blocks(constraints, start, box),
            None,
            None,
        )
        self._shape = Shape(residuals, loss, f_scale, rows, bool(jac))
        self._has_checkpoint = options.get("checkpoint") is not None
        self._journal: list[_Told] = []
        self._leader: Array | None = None
        self._lock = threading.RLock()
        self._dialogue: _native.Dialogue | None = None
        self._open()

    def ask(self) -> list[Trial]:
        """Up to `batch` trials: those not yet told if asked again, and none once the run ends."""
        with self._lock:
            return [Trial(point.id, point.x) for point in self._open().awaited()[: self.batch]]

    def tell(self, trial: Trial, *answer: Any) -> None:
        """Hand in a trial's result. NaN means that it failed.

        Raises `ValueError` if the trial has been told already, or if the start has no value.
        """
        numbers = self._numbers(answer)
        with self._lock:
            dialogue = self._open()
            x = next((point.x for point in dialogue.awaited() if point.id == trial.id), trial.x)
            if not np.array_equal(x, trial.x):
                raise ValueError(f"trial {trial.id} is another run's, or its x has been changed")
            dialogue.tell(trial.id, numbers)
            self._journal.append(_Told(Trial(trial.id, x), numbers))

    @property
    def result(self) -> Result:
        """The best point so far, and then the final result. Until then `reason` is "Running"."""
        with self._lock:
            leader, outcome = self._open().leader(), self._open().outcome()
        if outcome is not None:
            result, n = describe(outcome, self._job), outcome.x.size
            if outcome.covariance is not None:
                result.update(cost=outcome.value / 2, covariance=outcome.covariance.reshape(-1, n))
            return result
        result = Result(x=self._job.x0.copy(), fun=np.nan, nfev=0, success=False, status=-1)
        if leader is not None:
            result.update(
                x=leader.x, fun=leader.value, nfev=leader.evaluations, maxcv=leader.violation
            )
        result.update(reason="Running", message="the run has not ended")
        return result

    def close(self) -> None:
        """Free the run's thread and its checkpoint. They are taken again if it is used again."""
        with self._lock:
            self._dialogue = None

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            leader = self._dialogue and self._dialogue.leader()
            state = {"_leader": leader.x if leader else self._leader, "_journal": [*self._journal]}
            return vars(self) | state | {"_lock": None, "_dialogue": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The run is opened on first use, by when the original may have let its checkpoint go.
        vars(self).update(state, _lock=threading.RLock())

    def _open(self) -> _native.Dialogue:
        if self._dialogue is None:
            with python_names("maxfev"):
                dialogue = _native.Dialogue(self._job, self._shape)
            for told in self._journal:
                awaited = (point for point in dialogue.awaited() if point.id == told.trial.id)
                if any(np.array_equal(point.x, told.trial.x) for point in awaited):
                    dialogue.tell(told.trial.id, told.numbers)
                elif not self._has_checkpoint:
                    # Another release or processor takes another path, so go on from the best.
                    best = self._job.x0 if self._leader is None else self._leader
                    self._job, self._journal = replace(self._job, x0=best), []
                    return self._open()
            self._dialogue = dialogue
        return self._dialogue

    def _numbers(self, answer: tuple[Any, ...]) -> Array:
        shape, n = self._shape, self._job.x0.size
        parts: dict[str, tuple[int, ...]] = {"value": ()}
        if shape.residuals is not None:
            parts = {"residuals": (shape.residuals,)}
        elif shape.limits is not None:
            parts["rows"] = shape.limits.lower.shape
        if shape.has_derivatives:
            parts |= {"jacobian" if own else "gradient": (*own, n) for own in parts.values()}
        if len(answer) == 1 and isinstance(answer[0], float | np.floating) and np.isnan(answer[0]):
            return np.array([np.nan])
        if len(answer) == 1 < len(parts) and isinstance(answer[0], tuple | list):
            answer = tuple(answer[0])
        if len(answer) != len(parts):
            raise ValueError(f"tell needs the {', '.join(parts)}, or NaN")
        calls = (Call(floats, f"the trial's {name}", own) for name, own in parts.items())
        return np.concatenate(
            [call.convert(part).ravel() for call, part in zip(calls, answer, strict=True)]
        )


def _rows(limits: Any) -> Box | None:
    if limits is None or not len(limits):
        return None
    if not all(np.shape(pair) == (2,) for pair in limits):
        raise ValueError("limits must hold a (low, high) pair for each row")
    lower = [-np.inf if low is None else low for low, _ in limits]
    upper = [np.inf if high is None else high for _, high in limits]
    return Box(vector(lower, "limits"), vector(upper, "limits"))
