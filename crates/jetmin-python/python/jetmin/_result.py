"""What a run hands back."""

from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from ._native import Outcome

if TYPE_CHECKING:

    class _Base(dict[str, Any]):
        def __getattr__(self, name: str) -> Any: ...
else:
    _Base = OptimizeResult


class Result(_Base):
    """SciPy's `OptimizeResult`, which prints as jetmin's report.

    Beside SciPy's fields it has `reason`, the name of jetmin's status; `report`, the printed
    text; `idle`, the variables that stopped mattering on a plateau; and `noise`, the standard
    deviation of any noise that ended the run.
    """

    def __repr__(self) -> str:
        return str(self["report"]) if "report" in self else super().__repr__()


def common(outcome: Outcome) -> Result:
    return Result(
        x=outcome.x,
        success=outcome.status in ("Converged", "TargetReached"),
        message=outcome.message,
        reason=outcome.status,
        nit=outcome.iterations,
        nfev=outcome.values,
        idle=outcome.idle,
        noise=outcome.noise,
        report=outcome.text,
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
