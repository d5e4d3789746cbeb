"""What a run hands back."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from traceback import walk_tb
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._calls import Array
from ._native import Outcome

_LARGEST_COVARIANCE = 5000
"""The whole covariance of a sparse fit is computed when it is read, up to this size."""

if TYPE_CHECKING:

    class _Base(dict[str, Any]):
        def __getattr__(self, name: str) -> Any: ...
else:
    _Base = OptimizeResult


@dataclass(frozen=True)
class Minimum:
    """A local minimum that a search from several starts has found."""

    x: Array
    fun: float
    """The value there. For `least_squares` and `curve_fit` it is half the sum of squares."""
    count: int
    """The starts that reached it, or were stopped because they were heading for it."""


class Result(_Base):
    """SciPy's `OptimizeResult`, which prints as jetmin's report.

    Beside SciPy's fields it has `reason`, the name of jetmin's status; `report`, the printed
    text; `idle`, the variables that stopped mattering on a plateau; `rough`, those in which the
    function has a kink or a jump; `noise`, the standard deviation of any noise that ended the
    run; `guard_steps`, the steps that the worst-case guard took; and `precision`,
    which is "single" if the function was found to compute in float32.

    With `starts`, `minima` lists each distinct `Minimum`, the lowest first, and `starts` counts
    those that were "tried", that "failed" and that were left "unfinished".
    """

    def standard_errors(self, parameters: Sequence[int] | None = None) -> Array:
        """Those of a fit, for the parameters with these indices or else for all.

        A sparse fit computes them now, with one factorisation and no evaluation.
        """
        n = self["x"].size
        wanted = list(range(n)) if parameters is None else np.ravel(parameters).tolist()
        for index in wanted:
            if not (isinstance(index, int) and -n <= index < n):
                raise ValueError(f"{index!r} is not the index of one of the {n} parameters")
        if "sparse_errors" in self:
            return np.asarray(self["sparse_errors"].standard_errors([i % n for i in wanted]))
        if self.get("covariance") is None:
            raise ValueError(
                "this result has no standard errors; they need a finished least_squares"
            )
        return np.asarray(np.sqrt(np.diag(self["covariance"]))[wanted])

    def __missing__(self, key: str) -> Any:
        if key != "covariance" or "sparse_errors" not in self:
            raise KeyError(key)
        n = self["x"].size
        is_small = n <= _LARGEST_COVARIANCE
        whole = self["sparse_errors"].covariance(list(range(n))).reshape(n, n) if is_small else None
        return self.setdefault(key, whole)

    def __repr__(self) -> str:
        return str(self["report"]) if "report" in self else super().__repr__()


class InverseHessian(np.ndarray[Any, np.dtype[np.float64]]):
    """An array, as SciPy's BFGS returns, with the methods of the operator that L-BFGS-B does."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, v: Array) -> Array:
        return self.todense() @ v

    __call__ = matvec


@contextmanager
def python_names(budget: str) -> Iterator[None]:
    """Has a refusal by the native part name the option as the caller knows it."""
    names = {"max_evaluations": budget, "max_iterations": "maxiter", "tolerance": "gtol"}
    try:
        yield
    except ValueError as error:
        # The user's own exceptions are raised outside this package.
        *_, (frame, _) = walk_tb(error.__traceback__)
        if frame.f_globals.get("__package__") == __package__:
            pattern = r"\bmax_evaluations\b|\bmax_iterations\b|^(the option )?tolerance\b"
            error.args = (re.sub(pattern, lambda word: names[word[0].split()[-1]], str(error)),)
        raise


def common(outcome: Outcome, budget: str, scale: float = 1.0) -> Result:
    """The fields of every result.

    `budget` is the caller's name for the limit on evaluations, and `scale` its value over ours.
    """

    def translated(text: str) -> str:
        for rust, own in (("max_evaluations", budget), ("max_iterations", "maxiter")):
            hint = ", which counts every call, differences too," if own == budget else ""
            text = text.replace(f"raise {rust} to go on", f"raise {own}{hint} to go on", 1)
        return text

    result = Result(
        x=outcome.x,
        success=outcome.status in ("Converged", "TargetReached"),
        message=translated(outcome.message),
        reason=outcome.status,
        nit=outcome.iterations,
        niter=outcome.iterations,
        nfev=outcome.values,
        idle=outcome.idle,
        rough=outcome.rough,
        noise=outcome.noise,
        guard_steps=outcome.guard_steps,
        precision="single" if outcome.is_single else "double",
        report=translated(outcome.text),
    )
    if outcome.starts is not None:
        minima = [Minimum(np.array(m["x"]), scale * m["fun"], m["count"]) for m in outcome.minima]
        result.update(minima=minima, starts=outcome.starts)
    return result


def deliver(result: Result, outcome: Outcome) -> Result:
    """Returns the result, or raises the user's own exception with the result attached."""
    error = outcome.exception
    if error is None:
        return result
    result["success"] = False
    # Past any __setattr__, which a frozen exception would refuse.
    vars(error)["jetmin_result"] = result
    note = f"jetmin: the best point so far, {result['x']}, is in this exception's jetmin_result.x"
    vars(error).setdefault("__notes__", []).append(note)
    raise error
