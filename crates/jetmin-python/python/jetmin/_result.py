"""What a run hands back."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._calls import Array
from ._native import Outcome

if TYPE_CHECKING:

    class _Base(dict[str, Any]):
        def __getattr__(self, name: str) -> Any: ...
else:
    _Base = OptimizeResult


class Result(_Base):
    """SciPy's `OptimizeResult`, which prints as jetmin's report.

    Beside SciPy's fields it has `reason`, the name of jetmin's status; `report`, the printed
    text; `idle`, the variables that stopped mattering on a plateau; `rough`, those in which the
    function has a kink or a jump; `noise`, the standard deviation of any noise that ended the
    run; `guard_steps`, the steps that the worst-case guard took; and `precision`,
    which is "single" if the function was found to compute in float32.
    """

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
        trace = error.__traceback__
        # The user's own exceptions come from deeper than this frame and its caller's.
        if trace and trace.tb_next and not trace.tb_next.tb_next:
            pattern = r"\bmax_evaluations\b|\bmax_iterations\b|^(the option )?tolerance\b"
            error.args = (re.sub(pattern, lambda word: names[word[0].split()[-1]], str(error)),)
        raise


def common(outcome: Outcome, budget: str) -> Result:
    """The fields of every result. `budget` is the caller's name for the limit on evaluations."""

    def translated(text: str) -> str:
        for rust, own in (("max_evaluations", budget), ("max_iterations", "maxiter")):
            hint = ", which counts every call, differences too," if own == budget else ""
            text = text.replace(f"raise {rust} to go on", f"raise {own}{hint} to go on", 1)
        return text

    return Result(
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
